package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Stored is a table's rules, with the names of the columns that are copied.
type Stored struct {
	Rules
	Columns []string
}

// NamesakeWarnings names the columns that are restricted in one table, and copied from another that has had them all along.
func NamesakeWarnings(tables []Stored) (warnings []string) {
	restrictedIn := map[string]string{}
	copiedFrom := map[string][]string{}
	for _, t := range tables {
		for _, column := range t.Seen.Columns {
			name := strings.ToLower(column.Name)
			if rule := t.direct(t.Seen.Table, column.Name); rule.Entry != "" {
				restrictedIn[name] = t.DestTable
			} else if rule == (Rule{}) && slices.Contains(t.Columns, column.Name) {
				copiedFrom[name] = append(copiedFrom[name], t.DestTable)
			}
		}
	}
	for _, column := range slices.Sorted(maps.Keys(restrictedIn)) {
		if others := copiedFrom[column]; len(others) > 0 {
			warnings = append(warnings, fmt.Sprintf("column %q is excluded or masked in %s, and copied as it is from: %s; "+
				"exclude or mask it there too if it is the same data, or else mask it there with itself", column, restrictedIn[column], NameSome(others)))
		}
	}
	return warnings
}
