package remote

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// applyWhere joins the definition's own with that of the subset. It leaves the table a stamp only if that covers every
// write which can change the rows that pass.
func (r *Reader) applyWhere(ctx context.Context) error {
	var own string
	if strings.TrimSpace(r.Definition.Where) != "" {
		var err error
		own, err = Expression(r.Dialect, r.Table, r.Definition.Where)
		if err != nil {
			return source.Lasting("write one SQL expression, as it would follow WHERE", "where cannot be used: %v", err)
		}
	}
	placed := r.Definition.Placement
	r.where = And(placed.Where, own)
	if r.Table.RowSecurity || !DependsOnlyOnRow(own) || slices.Contains(placed.Reads, "") {
		r.Table.Stamp = source.Stamp{}
	}
	// Under a snapshot the link gives no stamps, and the table has them from before.
	stamper, givesStamps := r.link.Source.(source.Stamper)
	if !givesStamps || len(placed.Reads) == 0 || r.Table.Stamp.ID == "" {
		return nil
	}
	defer wait.Work(ctx)()
	values, err := stamper.Stamps(ctx, placed.Reads)
	r.Table.Stamp = r.Table.Stamp.With(placed.Reads, values)
	return err
}

var (
	beyondRow = regexp.MustCompile(`\b(select|table|current_\w+|localtime\w*|utc_\w+|now|today|tomorrow|yesterday)\b|\bin\s+[^\s(]`)
	call      = regexp.MustCompile(`([\w"]+)\s*\(`)
	// harmless are the words before a parenthesis that are known to look at nothing but their arguments.
	harmless = regexp.MustCompile(`^(and|or|not|in|any|all|when|then|else|cast|coalesce|nullif|lower|upper|length|abs|mod|trim)$`)
)

// DependsOnlyOnRow errs towards no.
func DependsOnlyOnRow(where string) bool {
	where = strings.ToLower(where)
	for _, match := range call.FindAllStringSubmatch(where, -1) {
		if !harmless.MatchString(match[1]) {
			return false
		}
	}
	return !beyondRow.MatchString(where)
}
