// Package plan decides how one table is read: its columns, its key and its cursor, and the SQL that follows from them.
package plan

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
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
	// HasOtherKey is set when the key is kept from an earlier time, and a new table would get another.
	HasOtherKey bool

	link *Link
	// where is the definition's, as safe SQL. Queries select from from, within filter, which may already apply it.
	where, from, filter string
	hash                string
	rowBytes            int
	// busy is shared with the plans that are derived from this one.
	busy *time.Duration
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

// New describes the table at the source and resolves the definition against it. built are the keys that the
// replica has for the table, the one to prefer first.
func New(ctx context.Context, link *Link, definition config.Table, built ...BuiltKey) (*Plan, error) {
	p := &Plan{Definition: definition, Dialect: link.Dialect(), link: link, Cursor: -1, busy: new(time.Duration)}
	if strings.TrimSpace(definition.Where) != "" {
		var err error
		if p.where, err = p.Dialect.Lexicon.Expression(definition.Where); err != nil {
			return nil, source.Lasting("write one SQL expression, as it would follow WHERE", "where cannot be used: %v", err)
		}
	}
	var err error
	if p.Table, err = link.Describe(ctx, definition.SourceTable); err != nil {
		return nil, err
	}
	if p.Table.RowSecurity && !definition.AllowsRowSecurity() {
		return nil, source.Lasting(source.RowSecurityRemedy, "row level security hides rows of %q from this login", p.Table.Name)
	}
	// A column whose grant is lost would look dropped.
	if p.Table.HiddenColumns && len(definition.Columns) == 0 && len(definition.GrantedColumns) == 0 {
		return nil, source.Lasting("grant it SELECT on the table, or list the others under columns", "the login is denied columns of %q", p.Table.Name)
	}
	if err := p.chooseColumns(built); err != nil {
		return nil, err
	}
	if err := p.checkIndexes(); err != nil {
		return nil, err
	}
	p.applyStoring()
	p.from = p.Table.From
	p.filter = p.where
	p.hash = p.Table.Version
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

// LeftOut names the source's columns that the replica's table does not have.
func (p *Plan) LeftOut() []string {
	stored := names(p.Stored())
	return slices.DeleteFunc(names(p.Table.Columns), func(name string) bool { return slices.Contains(stored, name) })
}

// Filtered reports whether the table has a where.
func (p *Plan) Filtered() bool { return p.where != "" }

// KeyNames names the key's columns. A keyless table has none.
func (p *Plan) KeyNames() []string {
	if p.Keyless {
		return nil
	}
	return names(p.at(p.Key))
}

func (p *Plan) at(positions []int) []source.Column {
	columns := make([]source.Column, len(positions))
	for i, position := range positions {
		columns[i] = p.Columns[position]
	}
	return columns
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
