package plan

import (
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// BuiltKey is the key that a table in the replica was built with.
type BuiltKey struct {
	// Table is the source's name for the table that it was read from, if that is known.
	Table string
	// Columns need only a Name and an ID.
	Columns []source.Column
}

// chooseKey names the key's columns. A table keeps the key that it was built with while those columns exist, as
// indexes come and go in migrations and restores.
func (p *Plan) chooseKey(chosen, cursor []string, built []BuiltKey) ([]string, error) {
	if len(p.Definition.PrimaryKey) > 0 {
		p.KeyOrigin = "primaryKey"
		return spell(p.Definition.PrimaryKey, names(p.Table.Columns))
	}
	offered := p.offeredKey(chosen, cursor)
	kept := p.findBuiltKey(built)
	leftOut := !p.Definition.Followed() && !containsAll(chosen, kept)
	// Kept rows give up an excluded key only for one that is sure to tell them apart.
	replaced := slices.ContainsFunc(kept, p.withheld) && p.enforces(offered)
	if len(kept) == 0 || leftOut || replaced || slices.Equal(kept, offered) {
		return offered, nil
	}
	p.KeyOrigin = "the key that the table was built with"
	p.HasOtherKey = !p.Definition.Followed() || p.enforces(offered) && !slices.ContainsFunc(offered, p.withheld)
	return kept, nil
}

// offeredKey is the key for a new table. It is empty for a mirrored table that has none.
func (p *Plan) offeredKey(chosen, cursor []string) []string {
	required := names(slices.DeleteFunc(slices.Clone(p.Table.Columns), func(c source.Column) bool { return c.Nullable }))
	choices := []struct {
		origin string
		fits   func(source.Index) bool
	}{
		{"the source's primary key", func(i source.Index) bool { return i.Primary && containsAll(chosen, i.Columns) }},
		{"a unique index", func(i source.Index) bool {
			return i.Unique && containsAll(required, i.Columns) && containsAll(chosen, i.Columns)
		}},
		// A mirrored table can do without a key that columns leaves out. A followed one cannot.
		{"the source's primary key", func(i source.Index) bool { return i.Primary && cursor != nil }},
	}
	for _, choice := range choices {
		if i := slices.IndexFunc(p.Table.Indexes, choice.fits); i >= 0 {
			p.KeyOrigin = choice.origin
			return p.Table.Indexes[i].Columns
		}
	}
	p.KeyOrigin = "the cursor column"
	return cursor
}

// findBuiltKey returns the present names of the first key that was built for this table, or nil if a column is gone.
func (p *Plan) findBuiltKey(built []BuiltKey) []string {
	i := slices.IndexFunc(built, func(key BuiltKey) bool { return key.Table == "" || key.Table == p.Table.Name })
	if i < 0 {
		return nil
	}
	var key []string
	for _, was := range built[i].Columns {
		at := slices.IndexFunc(p.Table.Columns, func(now source.Column) bool { return now.Name == was.Name })
		if at < 0 {
			at = slices.IndexFunc(p.Table.Columns, func(now source.Column) bool {
				return was.ID != "" && now.ID == was.ID || strings.EqualFold(now.Name, was.Name)
			})
		}
		if at < 0 {
			return nil
		}
		key = append(key, p.Table.Columns[at].Name)
	}
	return key
}

// enforces reports whether the source keeps the columns' values distinct.
func (p *Plan) enforces(key []string) bool {
	return slices.ContainsFunc(p.Table.Indexes, func(i source.Index) bool { return i.Unique && !i.Loose && containsAll(key, i.Columns) })
}
