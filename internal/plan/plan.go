// Package plan decides how one table is read: its columns, its key and its cursor, and the SQL that follows from them.
package plan

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Plan joins a table's definition with the source's schema as it is now. One goroutine uses it at a time.
type Plan struct {
	Definition config.Table
	Table      *source.Table
	Dialect    *source.Dialect

	// Columns are the values of each row that is read. A keyless table's rows end with a number that stands in for
	// the key, and becomes the rowid.
	Columns []source.Column
	// Key and Cursor are positions in Columns. Cursor is -1 for a mirrored table.
	Key     []int
	Cursor  int
	Keyless bool
	// KeyOrigin says in words why this is the key.
	KeyOrigin string
	// Unique is set when the source enforces the key. Indexed is set when it can read in key order without sorting.
	Unique, Indexed bool

	// Busy adds up the time that queries have taken.
	Busy time.Duration

	link               *Link
	from, filter, hash string
	rowBytes           int
}

// Link is a source with a queue before it, so that waiting for a connection is not counted as the source's time.
type Link struct {
	source.Source
	turns chan struct{}
}

// NewLink wraps a source.
func NewLink(s source.Source) *Link {
	return &Link{Source: s, turns: make(chan struct{}, source.Connections)}
}

// New describes the table at the source and resolves the definition against it.
func New(ctx context.Context, link *Link, definition config.Table) (*Plan, error) {
	p := &Plan{Definition: definition, Dialect: link.Dialect(), link: link, Cursor: -1}
	if strings.TrimSpace(definition.Where) != "" {
		var err error
		if p.filter, err = p.Dialect.Lexicon.Expression(definition.Where); err != nil {
			return nil, source.Lasting("write one SQL expression, as it would follow WHERE", "where cannot be used: %v", err)
		}
	}
	var err error
	if p.Table, err = link.Describe(ctx, definition.SourceTable); err != nil {
		return nil, err
	}
	if p.Table.RowSecurity && !definition.AllowRowSecurity {
		return nil, source.Lasting(source.RowSecurityRemedy, "row level security hides rows of %q from this login", p.Table.Name)
	}
	// A column whose grant is lost would look dropped.
	if p.Table.HiddenColumns && len(definition.Columns) == 0 {
		return nil, source.Lasting("grant it SELECT on the table, or list the others under columns", "the login is denied columns of %q", p.Table.Name)
	}
	if err := p.chooseColumns(); err != nil {
		return nil, err
	}
	p.from, p.hash = p.Table.From, p.Table.Version
	if p.hash == "" && p.Dialect.Hash != nil {
		p.hash = p.Dialect.Hash(p.Columns)
	}
	if len(p.Key) == 0 {
		p.numberRows()
	}
	return p, nil
}

// Stored returns the columns that the replica's table has.
func (p *Plan) Stored() []source.Column {
	if p.Keyless {
		return p.Columns[:len(p.Columns)-1]
	}
	return p.Columns
}

// KeyNames names the key's columns. A keyless table has none.
func (p *Plan) KeyNames() []string {
	if p.Keyless {
		return nil
	}
	return names(p.at(p.Key))
}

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

func (p *Plan) chooseColumns() error {
	all, d := names(p.Table.Columns), p.Definition
	chosen, err := spell(d.Columns, all)
	if err != nil {
		return err
	}
	if len(chosen) == 0 {
		chosen = all
	}
	var cursor []string
	if d.Followed() {
		if cursor, err = spell([]string{d.CursorColumn}, all); err != nil {
			return err
		}
	}
	key, err := p.chooseKey(chosen, cursor)
	if err != nil {
		return err
	}
	// The key and the cursor are stored even where columns leaves them out.
	chosen, _ = spell(slices.Concat(chosen, key, cursor), all)
	for _, name := range chosen {
		p.Columns = append(p.Columns, p.Table.Columns[slices.Index(all, name)])
	}
	for _, name := range key {
		p.Key = append(p.Key, slices.Index(chosen, name))
	}
	if d.Followed() {
		p.Cursor = slices.Index(chosen, cursor[0])
	}
	for _, index := range p.Table.Indexes {
		p.Unique = p.Unique || index.Unique && !index.Loose && containsAll(key, index.Columns)
		p.Indexed = p.Indexed || len(key) > 0 && index.Columns[0] == key[0]
	}
	return checkNames(chosen)
}

func (p *Plan) chooseKey(chosen, cursor []string) ([]string, error) {
	if len(p.Definition.PrimaryKey) > 0 {
		p.KeyOrigin = "primaryKey"
		return spell(p.Definition.PrimaryKey, names(p.Table.Columns))
	}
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
			return p.Table.Indexes[i].Columns, nil
		}
	}
	p.KeyOrigin = "the cursor column"
	return cursor, nil
}

func (p *Plan) at(positions []int) []source.Column {
	columns := make([]source.Column, len(positions))
	for i, position := range positions {
		columns[i] = p.Columns[position]
	}
	return columns
}

func checkNames(columns []string) error {
	if len(columns) == 0 {
		return source.Lasting("grant the login SELECT on it, or leave it out", "the table has no columns that can be read")
	}
	if len(columns) > config.MaxColumns {
		return source.Lasting("choose fewer with columns", "%d columns are over the limit of 2,000", len(columns))
	}
	seen := map[string]string{}
	for _, name := range columns {
		if other, taken := seen[sqlite.Fold(name)]; taken {
			return source.Lasting("leave one out with columns, or replicate a view that renames it",
				"columns %q and %q would be one column in SQLite", other, name)
		}
		seen[sqlite.Fold(name)] = name
	}
	if seen["rowid"] != "" && seen["oid"] != "" && seen["_rowid_"] != "" {
		return source.Lasting("leave one out with columns", "the columns rowid, oid and _rowid_ hide every name of SQLite's row number")
	}
	return nil
}

// spell returns the wanted names as the source spells them, each once.
func spell(wanted, all []string) ([]string, error) {
	var spelled []string
	for _, name := range wanted {
		i, err := source.PickName("column", name, all)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(spelled, all[i]) {
			spelled = append(spelled, all[i])
		}
	}
	return spelled, nil
}

func names(columns []source.Column) []string {
	all := make([]string, len(columns))
	for i, column := range columns {
		all[i] = column.Name
	}
	return all
}

func containsAll(set, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(name string) bool { return !slices.Contains(set, name) })
}
