package policy

import (
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Excess says what a publication sends of a table against the rules. It is empty if they allow it all. Tideline takes
// only keys from the log, but the server sends every published column of every row.
func (r Rules) Excess(table source.Published, subset *Subset) string {
	if subset != nil && !subset.TakesWhole(source.ParseName(table.Root)) {
		return "rows of " + table.FullName().String() + " from outside the subset"
	}
	restricted := slices.DeleteFunc(slices.Clone(table.Columns), func(column string) bool { return !r.direct(table.Root, column).Restricts() })
	if len(restricted) == 0 {
		return ""
	}
	return table.FullName().String() + " (" + strings.Join(restricted, ", ") + ")"
}
