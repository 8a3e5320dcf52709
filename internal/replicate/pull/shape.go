package pull

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Layout returns the shape that a reader's rows need in the replica.
func Layout(p *reader.Reader) replica.Layout {
	layout := replica.Layout{Key: p.KeyNames(), Hidden: p.Hidden(), UnfitKey: p.UnfitKey, Reader: p.Definition.Reader}
	for _, column := range p.Stored() {
		rule := p.Rule(column.Name)
		stored := replica.Column{
			Name:        column.Name,
			Affinity:    column.Affinity,
			Form:        column.Format.Form,
			ID:          column.ID,
			Type:        column.Type,
			Mask:        rule.Mask,
			MaskInputs:  rule.Inputs,
			Preferred:   cmp.Or(column.Declared, column.Narrow),
			Narrow:      column.Narrow,
			NotNull:     !column.Nullable,
			IgnoresCase: column.Case != source.CaseMatters,
			FoldsKey:    column.Case == source.CaseFolded,
		}
		// Only the type INTEGER makes a key the rowid.
		isRowID := (column.Affinity == "INTEGER" || stored.Preferred == "INTEGER") && slices.Equal(layout.Key, []string{column.Name})
		if isRowID || stored.Preferred == stored.Affinity {
			stored.Preferred = ""
		}
		layout.Columns = append(layout.Columns, stored)
	}
	return layout
}

func (p *puller) shape() replica.Shape {
	shape := replica.Shape{
		Layout:  Layout(p.reader),
		From:    provenanceOf(p.reader),
		Rules:   rulesOf(p.reader),
		Seen:    p.reader.Definition.Seen,
		Subset:  p.reader.Definition.LimitedBy(),
		LeftOut: slices.DeleteFunc(p.Table.StoredColumns(), func(name string) bool { return !p.reader.Unwanted(name) }),
		Dropped: p.reader.Table.Dropped,
		Listed:  len(p.reader.Definition.Columns) > 0,
		Partial: len(p.reader.Definition.GrantedColumns) > 0,
		Money:   map[string]source.Format{},
	}
	shape.Layout.ForeignKeys = p.foreignKeys(shape.Layout)
	if p.reader.Cursor >= 0 {
		shape.Cursor = p.reader.Columns[p.reader.Cursor].Name
	}
	for _, column := range p.reader.Stored() {
		if column.Format.Kind == source.Money {
			shape.Money[column.Name] = column.Format
		}
	}
	return shape
}

// rulesOf also follows a stored column to the name that the source has given it since.
func rulesOf(reader *reader.Reader) replica.Rules {
	rules := replica.RulesOf(reader.Definition.Rules())
	return func(from replica.Provenance, column replica.Column) policy.Rule {
		at := slices.IndexFunc(reader.Table.Columns, func(c source.Column) bool { return column.ID != "" && c.ID == column.ID })
		if from.Table == reader.Table.Name && at >= 0 && !rules(from, column).Restricts() {
			column.Name = reader.Table.Columns[at].Name
		}
		return rules(from, column)
	}
}

func provenanceOf(p *reader.Reader) replica.Provenance {
	return replica.Provenance{
		Database:  p.Table.Database,
		Address:   p.Table.Address,
		Table:     p.Table.Name,
		Selection: policy.Hash(p.Table.Name, p.Definition.Placement.Where+strings.TrimSpace(p.Definition.Where)),
	}
}

func basisOf(p *reader.Reader) basis {
	values := []string{hashKind(p)}
	for _, column := range p.Stored() {
		values = append(values, column.ID, column.Type, column.Revision)
	}
	if p.Zone() != "" {
		values = append(values, p.Zone())
	}
	return basis{Provenance: provenanceOf(p), Values: policy.Hash(values...), Storage: policy.Hash(p.Table.Storage, strconv.Itoa(p.Cursor))}
}

// hashKind is stored, and a table whose kind changes is read again in full. A table with a key and the kind "true"
// has hashes that leave the key out, and may hold the wrong rows. One that has lost its key, and is not of the kind
// "numbered rows", may have its rows under the wrong numbers.
func hashKind(p *reader.Reader) string {
	switch {
	case p.HasVersions():
		return "keys and versions"
	case p.Keyless:
		return "numbered rows"
	default:
		return strconv.FormatBool(p.Table.Versions != "")
	}
}

// NewReader resolves a complete definition against the source, with what the table's record binds it to.
func NewReader(ctx context.Context, link *reader.Link, t replica.Table, definition config.Table) (*reader.Reader, error) {
	definition.Seen = t.LastSeen()
	reader, err := reader.NewReader(ctx, link, definition, builtKeys(t, definition)...)
	if err == nil {
		chooseHash(reader, t.Checkpoint)
	}
	return reader, err
}

// WithoutKey returns a reader of the same table that does without the key. That must be one which it may do without.
func WithoutKey(ctx context.Context, link *reader.Link, t replica.Table, definition config.Table, key []string) (*reader.Reader, error) {
	definition.Seen = t.LastSeen()
	return reader.NewReader(ctx, link, definition, reader.BuiltKey{Unfit: key})
}

// builtKeys returns the keys that a table is bound to under a definition, the latest first.
// A resync frees it of them, and so does taking primaryKey away.
func builtKeys(t replica.Table, definition config.Table) []reader.BuiltKey {
	if t.Resync {
		return nil
	}
	var keys []reader.BuiltKey
	for _, contents := range []*replica.Contents{t.Building, t.Live} {
		if contents == nil || contents.KeyConfigured && len(definition.PrimaryKey) == 0 {
			continue
		}
		key := reader.BuiltKey{Table: contents.From.Table, Unfit: contents.Layout.UnfitKey}
		for _, name := range contents.Layout.Key {
			i := slices.IndexFunc(contents.Layout.Columns, func(c replica.Column) bool { return c.Name == name })
			key.Columns = append(key.Columns, source.Column{Name: name, ID: contents.Layout.Columns[i].ID})
		}
		keys = append(keys, key)
	}
	return keys
}
