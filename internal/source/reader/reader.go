// Package reader reads one table at its source, as package replica writes one here. A Reader settles the table's
// columns, key and cursor, and writes and runs each SELECT on it. It remembers nothing from one page to the next:
// package pull decides what to ask for.
package reader

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
)

// Reader joins a table's definition with the source's schema as it is now. One goroutine uses it at a time.
type Reader struct {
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
	// UnfitKey names the source's key if the table does without it.
	UnfitKey []string

	link *Link
	// where is the definition's, as safe SQL. Queries select from from, within filter, which may already apply it.
	where, from, filter string
	// zone is that of source.Query.
	zone string
	// hash is SQL for a row's hash, if the source can compute one. It always covers the key, as rows are kept and
	// deleted on its word.
	hash     string
	rowBytes int
	// masked are the columns with a mask, as SQL on the table itself. maskReadsOthers is set if one may depend on more than its row.
	masked          []source.Column
	maskReadsOthers bool
	// busy is shared with the readers that are derived from this one.
	busy *time.Duration
}

// NewReader describes the table at the source and resolves the definition against it. built are the keys that the
// replica has for the table, the one to prefer first.
func NewReader(ctx context.Context, link *Link, definition config.Table, built ...BuiltKey) (*Reader, error) {
	r := &Reader{Definition: definition, link: link, Cursor: -1, busy: new(time.Duration)}
	var err error
	r.Table, err = link.DescribeInTurn(ctx, definition.SourceTable)
	if err != nil {
		return nil, err
	}
	// The description may have shown the source to be a hub.
	r.Dialect = link.Dialect()
	if err := r.applyWhere(ctx); err != nil {
		return nil, err
	}
	r.Definition.Seen = r.Definition.Rules().See(r.Table)
	if r.Table.RowSecurity && !definition.AllowsRowSecurity() {
		return nil, source.Permanent(source.RowSecurityRemedy, "row level security hides rows of %q from this login", r.Table.Name)
	}
	// A column whose grant is lost would look dropped.
	if r.Table.HiddenColumns && len(definition.Columns) == 0 && len(definition.GrantedColumns) == 0 {
		return nil, source.Permanent("grant it SELECT on the table, or list the others under columns", "the login is denied columns of %q", r.Table.Name)
	}
	r.applyZone()
	if err := r.chooseColumns(built); err != nil {
		return nil, err
	}
	if err := cmp.Or(r.checkIndexes(), r.applyMasks(), r.applyStoring()); err != nil {
		return nil, err
	}
	r.from = r.Table.From
	r.filter = r.where
	switch {
	case len(r.Key) == 0:
		r.numberRows()
	case r.Table.Versions != "":
		r.hash = r.Dialect.Version(r.KeyColumns())
	case r.Dialect.Hash != nil:
		r.hash = r.Dialect.Hash(r.Columns)
	}
	return r, nil
}

// HashValues has a reader that HasVersions do without them.
func (r *Reader) HashValues() {
	r.Table.Versions = ""
	r.hash = r.Dialect.Hash(r.Columns)
}

// HasVersions reports whether a row's hash stands for its version instead of its values.
func (r *Reader) HasVersions() bool { return r.Table.Versions != "" && !r.Keyless }

// Stored returns the columns that the replica's table has.
func (r *Reader) Stored() []source.Column {
	if r.Keyless {
		return r.Columns[:len(r.Columns)-1]
	}
	return r.Columns
}

// LeftOut names the source's columns that the replica's table does not have.
func (r *Reader) LeftOut() []string {
	stored := names(r.Stored())
	return slices.DeleteFunc(names(r.Table.Columns), func(name string) bool { return slices.Contains(stored, name) })
}

// Hidden lists the columns that the replica's table lacks or masks, and those that the source's own does.
func (r *Reader) Hidden() []source.HiddenColumn {
	hidden := slices.Clone(r.Table.Hidden)
	names := slices.Concat(r.LeftOut(), r.Masked())
	for _, column := range r.Table.Columns {
		if slices.Contains(names, column.Name) {
			hidden = append(hidden, source.HiddenColumn{Name: column.Name, Required: !column.Nullable})
		}
	}
	return hidden
}

// Unwanted reports whether the definition itself keeps a column out of the replica. A grant that is missing is no such
// order. An exclusion also covers a column that the source does not show.
func (r *Reader) Unwanted(column string) bool {
	isIt := func(c source.Column) bool { return c.Name == column }
	switch {
	case slices.ContainsFunc(r.Stored(), isIt):
		return false
	case r.Rule(column).Withholds():
		return true
	case len(r.Definition.Columns) == 0 || !slices.ContainsFunc(r.Table.Columns, isIt):
		return false
	}
	wanted, _ := spell(r.Definition.Columns, names(r.Table.Columns)) // chooseColumns has seen to the names.
	return !slices.Contains(wanted, column)
}

// Where is the SQL that the rows meet, or is empty.
func (r *Reader) Where() string { return r.where }

// Filtered reports whether the table has a where.
func (r *Reader) Filtered() bool { return r.where != "" }

// KeyNames names the key's columns. A keyless table has none.
func (r *Reader) KeyNames() []string {
	if r.Keyless {
		return nil
	}
	return names(r.at(r.Key))
}

func (r *Reader) at(positions []int) []source.Column {
	columns := make([]source.Column, len(positions))
	for i, position := range positions {
		columns[i] = r.Columns[position]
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
