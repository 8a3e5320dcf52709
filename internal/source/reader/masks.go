package reader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Rule says what may be read of a column.
func (r *Reader) Rule(column string) policy.Rule {
	return r.Definition.Rules().For(r.Table.Name, column)
}

// applyMasks puts each mask in its column's place. Every query is made from those columns, so none can send a masked value.
func (r *Reader) applyMasks() error {
	for i, column := range r.Columns {
		rule := r.Rule(column.Name)
		if err := rule.CheckItself(r.Dialect, column.Name); err != nil {
			return err
		}
		if rule.Mask == "" {
			continue
		}
		sql, err := r.Definition.Rules().MaskSQL(r.Dialect, r.Table, column.Name, rule.Mask)
		if err != nil {
			return err
		}
		// It may read other tables, or call a function that is replaced, so only its value shows a change.
		if !policy.DependsOnlyOnRow(sql) {
			r.Table.Versions = ""
			r.Table.ChangeToken = source.ChangeToken{}
			r.maskReadsOthers = true
		}
		column = r.withMask(column, sql)
		column.Revision += " mask " + rule.Mask + rule.Inputs + column.MaskType
		r.Columns[i] = column
		r.masked = append(r.masked, column)
	}
	return nil
}

func (r *Reader) withMask(column source.Column, sql string) source.Column {
	column.Expr = r.Dialect.Mask(column, sql)
	column.Order = column.Expr
	column.Sort = ""
	column.Nullable = true
	column.Charset = ""
	return column
}

// differ is a condition that holds where two masked columns have different values.
func (r *Reader) differ(a, b source.Column) string {
	if hash := r.Dialect.Hash; hash != nil {
		return hash([]source.Column{a}) + " <> " + hash([]source.Column{b})
	}
	return a.Expr + " IS NOT " + b.Expr + " COLLATE BINARY"
}

// maskSample is how many rows show whether a mask is steady.
const maskSample = 100

// CheckMasks refuses one that the source does, and one that gives two values for one row, as no comparison would ever find
// such a table equal.
func (r *Reader) CheckMasks(ctx context.Context) error {
	for _, column := range r.masked {
		flag := source.Computed("CASE WHEN "+r.differ(column, column)+" THEN 1 ELSE 0 END", source.Integer)
		steady := true
		// A failure with no row has no value to quote, and so keeps the source's words.
		err := r.send(ctx, source.Query{Columns: []source.Column{flag}, From: r.Table.From, Where: noRows, Limit: 1}, func(row.Row) error { return nil })
		if err == nil {
			err = r.read(ctx, source.Query{Columns: []source.Column{flag}, From: r.Table.From, Where: r.where, Limit: maskSample}, func(values row.Row) error {
				differed, _ := values.Next()
				steady = steady && differed.Int == 0
				return nil
			})
		}
		// A service over HTTP gives no code by which its own trouble could be told from the mask's.
		if quoting, is := errors.AsType[source.QuotingError](err); is && (source.IsPermanent(err) || quoting.State != "") {
			_, cause := source.CodeOf(err)
			return policy.WrongRule("correct the mask, and put a string in single quotes", "the mask of %q fails: %s", column.Name, cmp.Or(cause, err.Error()))
		}
		if err != nil {
			return err
		}
		if !steady {
			return policy.WrongRule(policy.SteadyRemedy, "the mask of %q gives two values for one row", column.Name)
		}
	}
	return nil
}

// MaskGivesSame reports whether the table has rows, and the mask of a column gives each the value that an earlier mask does.
// renamed has the present names of the columns that have had others, in lower case.
func (r *Reader) MaskGivesSame(ctx context.Context, name, earlier string, renamed map[string]string) (bool, error) {
	at := slices.IndexFunc(r.masked, func(c source.Column) bool { return c.Name == name })
	sql, err := r.Dialect.Lexicon.Expression(r.Definition.Secrets.Reveal(earlier))
	for _, reference := range slices.Backward(r.Dialect.Lexicon.References(sql)) {
		if now := renamed[strings.ToLower(reference.Name)]; now != "" {
			sql = sql[:reference.Start] + "t." + r.Dialect.Quote(now) + sql[reference.End:]
		}
	}
	if err == nil {
		sql, err = r.Definition.Rules().MaskSQL(r.Dialect, r.Table, name, sql)
	}
	if at < 0 || err != nil {
		return false, nil //nolint:nilerr // An earlier mask that cannot be run shows nothing.
	}
	was := r.withMask(r.Table.Columns[slices.Index(r.Table.ColumnNames(), name)], sql)
	verdict := "min(CASE WHEN " + r.differ(was, r.masked[at]) + " THEN 0 ELSE 1 END)"
	same := false
	err = r.read(ctx, source.Query{Columns: []source.Column{source.Computed(verdict, source.Integer)}, From: r.Table.From, Where: r.where}, func(values row.Row) error {
		value, _ := values.Next()
		same = value.Int == 1
		return nil
	})
	if source.IsPermanent(err) {
		return false, nil
	}
	return same, err
}

// conceal keeps the real values, and what ${…} has put into a mask, out of the failure of a query on a table with masks.
func (r *Reader) conceal(query source.Query, err error) error {
	if len(r.masked) == 0 {
		return err
	}
	return source.Reworded(err, func(message, state string) string {
		quotable := "a real value of " + policy.NameSome(r.Masked())
		if strings.HasSuffix(query.Where, noRows) {
			if !slices.ContainsFunc(r.Masked(), func(name string) bool { return strings.Contains(r.Rule(name).Mask, "${") }) {
				return message
			}
			quotable = "what ${…} has put into a mask"
		}
		return fmt.Sprintf("the source has answered with %s, whose message is withheld as it may quote %s", cmp.Or(state, "an error"), quotable)
	})
}

// Masked names the stored columns that have a mask.
func (r *Reader) Masked() []string { return names(r.masked) }

// suspectWarnings say why a column stays out that no entry names.
func (r *Reader) suspectWarnings() (warnings []string) {
	for _, column := range slices.Sorted(maps.Keys(r.Definition.Seen.Suspected)) {
		if like := r.Rule(column).Like; like != "" {
			warnings = append(warnings, fmt.Sprintf("column %q stays out, as it may have the data of %q, which is excluded or masked; "+
				"name it under excludeColumns or mask too, or to let it in, list it under the table's columns, or mask it with itself, as %s",
				column, like, r.Dialect.Quote(column)))
		}
	}
	return warnings
}
