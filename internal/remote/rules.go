package remote

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Rule says what may be read of a column.
func (r *Reader) Rule(column string) config.Rule { return r.Definition.RuleFor(r.Table.Name, column) }

// StoredRule is Rule for a column of the replica, which the source may have renamed to one that is covered.
func (r *Reader) StoredRule(name, id string) config.Rule {
	at := slices.IndexFunc(r.Table.Columns, func(c source.Column) bool { return id != "" && c.ID == id })
	if rule := r.Rule(name); rule.Covers() || at < 0 {
		return rule
	}
	return r.Rule(r.Table.Columns[at].Name)
}

// Expression makes safe SQL of a user's expression about a table.
func Expression(dialect *source.Dialect, table *source.Table, text string) (string, error) {
	sql, err := dialect.Lexicon.Expression(text)
	if err != nil {
		return "", err
	}
	return dialect.Lexicon.OwnNameAsT(sql, table.ShortName()), nil
}

// clock finds what gives one value within a query, and another later.
var clock = regexp.MustCompile(`(?i)\b(current_(date|time|timestamp)|localtime(stamp)?|utc_(date|time|timestamp))\b|'(now|today|tomorrow|yesterday)'|` +
	`\b(now|curdate|curtime|sysdate|\w+_timestamp|timeofday|unixepoch|julianday|date|time|datetime)\s*\(\s*\d?\s*\)`)

var subquery = regexp.MustCompile(`(?i)\bselect\b`)

const maskRemedy = "write SQL that gives one value for each row, such as a hash of its key"

// See returns what is to be on record of a table's columns, as the source has them now. It takes a complete definition.
func See(definition config.Table, table *source.Table) config.Seen {
	var columns []config.SeenColumn
	for _, column := range table.Columns {
		columns = append(columns, config.SeenColumn{Name: column.Name, ID: column.ID})
	}
	return definition.See(table.Name, table.Ancestors, columns)
}

// applyMasks puts each mask in its column's place. Every query is made from those columns, so none can send a masked value.
func (r *Reader) applyMasks() error {
	for i, column := range r.Columns {
		mask := r.Rule(column.Name).Mask
		if mask == "" {
			continue
		}
		sql, err := Expression(r.Dialect, r.Table, mask)
		if err != nil {
			return source.Lasting("write one SQL expression", "the mask of %q cannot be used: %v", column.Name, err)
		}
		if clock.MatchString(sql) {
			return source.Lasting(maskRemedy, "the mask of %q depends on the time", column.Name)
		}
		// It may read other tables, so only its value shows a change.
		if subquery.MatchString(sql) {
			r.Table.Versions = ""
			r.Table.Stamp = source.Stamp{}
			r.maskReadsOthers = true
		}
		column.Expr = r.Dialect.Mask(column, sql)
		column.Order = column.Expr
		column.Mask = mask
		column.Revision += " mask " + mask
		column.Nullable = true
		column.Charset = ""
		r.Columns[i] = column
		r.masked = append(r.masked, column)
	}
	return nil
}

// maskSample is how many rows show whether a mask is steady.
const maskSample = 100

// CheckMasks refuses one that gives two values for one row, as no comparison would ever find such a table equal.
func (r *Reader) CheckMasks(ctx context.Context) error {
	for _, column := range r.masked {
		differs := column.Expr + " IS NOT " + column.Expr
		if hash := r.Dialect.Hash; hash != nil {
			differs = hash([]source.Column{column}) + " <> " + hash([]source.Column{column})
		}
		flag := source.Computed("CASE WHEN "+differs+" THEN 1 ELSE 0 END", source.Integer)
		query := source.Query{Columns: []source.Column{flag}, From: r.Table.From, Where: r.where, Limit: maskSample}
		steady := true
		err := r.read(ctx, query, func(values row.Row) error {
			differed, _ := values.Next()
			steady = steady && differed.Int == 0
			return nil
		})
		if code, refusal := source.CodeOf(err); code == source.Refused {
			return source.Lasting("correct the mask", "the mask of %q fails: %s", column.Name, refusal)
		}
		if err != nil {
			return err
		}
		if !steady {
			return source.Lasting(maskRemedy, "the mask of %q gives two values for one row", column.Name)
		}
	}
	return nil
}

// Masked names the stored columns that have a mask.
func (r *Reader) Masked() []string { return names(r.masked) }

// doubtWarnings say why a column stays out that no entry names.
func (r *Reader) doubtWarnings() (warnings []string) {
	for _, column := range slices.Sorted(maps.Keys(r.Definition.Seen.Doubted)) {
		if like := r.Rule(column).Like; like != "" {
			warnings = append(warnings, fmt.Sprintf("column %q stays out, as it may have the data of %q, which excludeColumns or mask covers; "+
				"name it under one of those too, or to let it in, list it under the table's columns, or mask it with itself, as %s",
				column, like, r.Dialect.Quote(column)))
		}
	}
	return warnings
}
