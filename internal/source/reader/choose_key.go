package reader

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
	// Unfit names a key of the source's that has failed to tell the rows apart, so that the table has none.
	Unfit []string
}

// chooseKey names the key's columns. A table keeps the key that it was built with while those columns exist, as
// indexes come and go in migrations and restores.
func (r *Reader) chooseKey(chosen, cursor []string, built []BuiltKey) ([]string, error) {
	if len(r.Definition.PrimaryKey) > 0 {
		r.KeyOrigin = "primaryKey"
		return spell(r.Definition.PrimaryKey, names(r.Table.Columns))
	}
	offered := r.offeredKey(chosen, cursor)
	if len(built) > 0 && slices.Equal(built[0].Unfit, offered) && r.mayDoWithout(offered) {
		r.UnfitKey = offered
		return nil, nil
	}
	kept := r.findBuiltKey(built)
	leftOut := !r.Definition.Followed() && !containsAll(chosen, kept)
	// Kept rows give up an excluded key only for one that is sure to tell them apart.
	replaced := slices.ContainsFunc(kept, r.withheld) && r.enforces(offered)
	if len(kept) == 0 || leftOut || replaced || slices.Equal(kept, offered) {
		return offered, nil
	}
	r.KeyOrigin = "the key that the table was built with"
	r.HasOtherKey = !r.Definition.Followed() || r.enforces(offered) && !slices.ContainsFunc(offered, r.withheld)
	return kept, nil
}

// offeredKey is the key for a new table. It is empty for a mirrored table that has none.
func (r *Reader) offeredKey(chosen, cursor []string) []string {
	required := names(slices.DeleteFunc(slices.Clone(r.Table.Columns), func(c source.Column) bool { return c.Nullable || r.Rule(c.Name).Mask != "" }))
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
		if i := slices.IndexFunc(r.Table.Indexes, choice.fits); i >= 0 {
			r.KeyOrigin = choice.origin
			return r.Table.Indexes[i].Columns
		}
	}
	r.KeyOrigin = "the cursor column"
	return cursor
}

// findBuiltKey returns the present names of the first key that was built for this table, or nil if a column is gone.
func (r *Reader) findBuiltKey(built []BuiltKey) []string {
	i := slices.IndexFunc(built, func(key BuiltKey) bool { return key.Table == "" || key.Table == r.Table.Name })
	if i < 0 {
		return nil
	}
	var key []string
	for _, was := range built[i].Columns {
		at := slices.IndexFunc(r.Table.Columns, func(now source.Column) bool { return now.Name == was.Name })
		if at < 0 {
			at = slices.IndexFunc(r.Table.Columns, func(now source.Column) bool {
				return was.ID != "" && now.ID == was.ID || strings.EqualFold(now.Name, was.Name)
			})
		}
		if at < 0 {
			return nil
		}
		key = append(key, r.Table.Columns[at].Name)
	}
	return key
}

// MayDoWithoutKey reports whether the table is to have no key if this one turns out NULL or not unique.
func (r *Reader) MayDoWithoutKey() bool { return r.mayDoWithout(r.KeyNames()) }

// mayDoWithout holds for a mirrored table's own key that the source does not guarantee.
func (r *Reader) mayDoWithout(key []string) bool {
	nullable := slices.ContainsFunc(r.Table.Columns, func(c source.Column) bool { return c.Nullable && slices.Contains(key, c.Name) })
	chosenHere := len(key) > 0 && len(r.Definition.PrimaryKey) == 0 && !r.Definition.Followed()
	return chosenHere && !r.merges(key) && (nullable || !r.enforces(key))
}

// enforces reports whether the source keeps the columns' values distinct.
func (r *Reader) enforces(key []string) bool {
	return slices.ContainsFunc(r.Table.Indexes, func(i source.Index) bool { return i.Unique && !i.Loose && containsAll(key, i.Columns) })
}
