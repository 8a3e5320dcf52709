package pull

import (
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// foreignKeys returns the table's references to tables that the replica has or is about to have, under their names there.
func (p *puller) foreignKeys(own replica.Layout) (keys []replica.ForeignKey) {
	if len(p.reader.Table.ForeignKeys) == 0 {
		return nil
	}
	tables := p.Replica.Tables()
	for _, key := range p.reader.Table.ForeignKeys {
		parents := slices.DeleteFunc(slices.Clone(tables), func(t replica.Table) bool { return !p.isParent(t, key) })
		if len(parents) == 0 || !own.HasColumns(key.Columns) {
			continue
		}
		// Of several copies, the one under the source's own name is the likeliest to be whole.
		parent := parents[max(0, slices.IndexFunc(parents, func(t replica.Table) bool { return t.Name() == key.ShortParent }))]
		keys = append(keys, replica.ForeignKey{Columns: key.Columns, Parent: parent.Name(), ParentColumns: key.ParentColumns})
	}
	return keys
}

func (p *puller) isParent(t replica.Table, key source.ForeignKey) bool {
	name := t.Definition.SourceTable
	if t.SourceID != p.Table.SourceID || !strings.EqualFold(name, key.Parent) && !strings.EqualFold(name, key.ShortParent) {
		return false
	}
	if t.Live == nil {
		return !t.Stopped
	}
	return t.Live.Layout.HasColumns(key.ParentColumns)
}
