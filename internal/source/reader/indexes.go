package reader

import (
	"slices"

	"github.com/tideline-sync/tideline/internal/source"
)

// Indexes returns those that the replica's table should have beside its key: a counterpart for each of the source's,
// as far as its leading columns are stored, the definition's own, and with tenants, one for each key that a tenant's rows are found by.
func (r *Reader) Indexes() [][]source.IndexPart {
	var wanted [][]source.IndexPart
	for _, index := range r.Table.Indexes {
		wanted = append(wanted, source.PlainParts(index.Columns))
	}
	wanted = append(wanted, r.Table.OtherIndexes...)
	stored := names(r.Stored())
	for _, columns := range r.Definition.Indexes {
		spelled, _ := spell(columns, stored) // checkIndexes has seen to the names.
		wanted = append(wanted, source.PlainParts(spelled))
	}
	if tenants := r.Definition.Tenants; tenants != nil {
		for _, key := range tenants.KeysOf(r.Table) {
			serves := func(parts []source.IndexPart) bool {
				return len(parts) > 0 && parts[0] == source.IndexPart{Column: key[0]}
			}
			if !slices.ContainsFunc(wanted, serves) {
				wanted = append(wanted, source.PlainParts(key))
			}
		}
	}
	var indexes [][]source.IndexPart
	for _, parts := range wanted {
		if end := slices.IndexFunc(parts, func(part source.IndexPart) bool { return !slices.Contains(stored, part.Column) }); end >= 0 {
			parts = parts[:end]
		}
		same := func(other []source.IndexPart) bool { return slices.Equal(other, parts) }
		if len(parts) > 0 && !same(source.PlainParts(r.KeyNames())) && !slices.ContainsFunc(indexes, same) {
			indexes = append(indexes, parts)
		}
	}
	return indexes
}

func (r *Reader) checkIndexes() error {
	for _, columns := range r.Definition.Indexes {
		if _, err := spell(columns, names(r.Stored())); err != nil {
			return source.Permanent("name only replicated columns under indexes", "the index on %q names a column that the table does not have", columns)
		}
	}
	return nil
}
