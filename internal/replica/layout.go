package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Layout is the shape of a table of rows. A row for a table with no Key ends with its rowid.
type Layout struct {
	Columns []Column `json:"columns"`
	Key     []string `json:"key,omitempty"`
}

// Column is a column of a Layout.
type Column struct {
	Name     string `json:"name"`
	Affinity string `json:"affinity"`
	// ID follows a column through a rename at the source.
	ID string `json:"id,omitempty"`
	// Type is the source's name for the type. Format 1 did not record it.
	Type string `json:"type,omitempty"`
}

func (c Column) sameType(other Column) bool {
	if c.Type == "" || other.Type == "" {
		return c.Affinity == other.Affinity
	}
	return c.Type == other.Type
}

// Equal reports whether one SQLite table serves for both layouts.
func (l Layout) Equal(other Layout) bool {
	return slices.Equal(l.Key, other.Key) &&
		slices.EqualFunc(l.Columns, other.Columns, func(a, b Column) bool { return a.Name == b.Name && a.Affinity == b.Affinity })
}

// SameIDs reports whether two equal layouts also stand for the same columns of the source.
func (l Layout) SameIDs(other Layout) bool {
	return slices.EqualFunc(l.Columns, other.Columns, func(a, b Column) bool { return a.ID == b.ID })
}

func (l Layout) names() []string {
	names := make([]string, len(l.Columns))
	for i, column := range l.Columns {
		names[i] = column.Name
	}
	return names
}

// without leaves columns out. What remains of a key is no key.
func (l Layout) without(unwanted func(Column) bool) Layout {
	l.Columns = slices.DeleteFunc(slices.Clone(l.Columns), unwanted)
	if slices.ContainsFunc(l.Key, func(name string) bool { return !slices.Contains(l.names(), name) }) {
		l.Key = nil
	}
	return l
}

func (l Layout) renamed(was, now string) Layout {
	l.Columns = slices.Clone(l.Columns)
	l.Columns[slices.Index(l.names(), was)].Name = now
	if i := slices.Index(l.Key, was); i >= 0 {
		l.Key = slices.Clone(l.Key)
		l.Key[i] = now
	}
	return l
}

// rowid returns a name for the rowid that no column hides.
func (l Layout) rowid() string {
	for _, name := range []string{"rowid", "oid"} {
		if !slices.ContainsFunc(l.Columns, func(c Column) bool { return sqlite.Fold(c.Name) == name }) {
			return name
		}
	}
	return "_rowid_"
}

// fields names the values of a row, quoted.
func (l Layout) fields() []string {
	fields := quoteAll(l.names())
	if len(l.Key) == 0 {
		fields = append(fields, l.rowid())
	}
	return fields
}

// keyFields names the values of a key, quoted.
func (l Layout) keyFields() []string {
	if len(l.Key) == 0 {
		return []string{l.rowid()}
	}
	return quoteAll(l.Key)
}

func (l Layout) keyPositions() []int {
	var positions []int
	for _, field := range l.keyFields() {
		positions = append(positions, slices.Index(l.fields(), field))
	}
	return positions
}

func (l Layout) keyEquals() string { return strings.Join(l.keyFields(), " = ? AND ") + " = ?" }

func quoteAll(names []string) []string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = sqlite.Quote(name)
	}
	return quoted
}

// list joins fields with commas, each inside the given format.
func list(format string, fields []string) string {
	formatted := make([]string, len(fields))
	for i, field := range fields {
		formatted[i] = fmt.Sprintf(format, field)
	}
	return strings.Join(formatted, ", ")
}
