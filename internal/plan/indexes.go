package plan

import "slices"

// Indexes returns the source's indexes that the replica can copy, and that its key does not already provide.
func (p *Plan) Indexes() [][]string {
	var indexes [][]string
	for _, index := range p.Table.Indexes {
		same := func(columns []string) bool { return slices.Equal(columns, index.Columns) }
		if containsAll(names(p.Stored()), index.Columns) && !same(p.KeyNames()) && !slices.ContainsFunc(indexes, same) {
			indexes = append(indexes, index.Columns)
		}
	}
	return indexes
}
