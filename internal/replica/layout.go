package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Layout is the shape of a table of rows. A row for a table with no Key ends with its rowid.
type Layout struct {
	Columns     []Column     `json:"columns"`
	Key         []string     `json:"key,omitempty"`
	ForeignKeys []ForeignKey `json:"foreignKeys,omitempty"`
	// Hidden has the source's columns that are left out or masked.
	Hidden []source.HiddenColumn `json:"hidden,omitempty"`
	// UnfitKey names the source's key if that has failed to tell the rows apart.
	UnfitKey []string `json:"unfitKey,omitempty"`
	// Reader is that of the definition.
	Reader string `json:"reader,omitempty"`
}

// Column is a column of a Layout.
type Column struct {
	Name string `json:"name"`
	// Affinity is a type that changes none of the column's values.
	Affinity string      `json:"affinity"`
	Form     source.Form `json:"form,omitempty"`
	// ID follows a column through a rename at the source.
	ID string `json:"id,omitempty"`
	// Type is the source's name for the type. Format 1 did not record it.
	Type string `json:"type,omitempty"`
	// Mask is set if every value is NULL or has come from that SQL. MaskInputs is the policy.Rule.Inputs that it had.
	Mask       string `json:"mask,omitempty"`
	MaskInputs string `json:"maskInputs,omitempty"`

	// The rest is declared for readers, as far as the rows allow it.

	// Preferred is a type that they would rather see. Narrow is set for a number that can be too long for one.
	Preferred   string `json:"preferred,omitempty"`
	Narrow      string `json:"narrow,omitempty"`
	NotNull     bool   `json:"notNull,omitempty"`
	IgnoresCase bool   `json:"ignoresCase,omitempty"`
	// FoldsKey says that in a key, values which differ only in case stand for one row.
	FoldsKey bool `json:"foldsKey,omitempty"`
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
		slices.EqualFunc(l.Columns, other.Columns, func(a, b Column) bool { return a.Name == b.Name && a.Affinity == b.Affinity && a.Form == b.Form })
}

// SameKey reports whether a key of one layout is a key of the other. A column that has an ID may have been renamed.
func (l Layout) SameKey(other Layout) bool {
	return slices.EqualFunc(l.Key, other.Key, func(name, otherName string) bool {
		a, b := l.column(name), other.column(otherName)
		return (name == otherName || a.ID != "" && a.ID == b.ID) && a.Form == b.Form
	})
}

// SameMeaning reports whether two equal layouts also stand for the same columns of the source, and tell keys apart alike.
func (l Layout) SameMeaning(other Layout) bool {
	return slices.EqualFunc(l.Columns, other.Columns, func(a, b Column) bool {
		return a.ID == b.ID && (a.FoldsKey == b.FoldsKey || !slices.Contains(l.Key, a.Name))
	})
}

func (l Layout) names() []string {
	names := make([]string, len(l.Columns))
	for i, column := range l.Columns {
		names[i] = column.Name
	}
	return names
}

// column returns the named column, or the zero value.
func (l Layout) column(name string) Column {
	if i := slices.IndexFunc(l.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return l.Columns[i]
	}
	return Column{}
}

// HasColumns reports whether all the names are those of columns, as SQLite compares names.
func (l Layout) HasColumns(names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool {
		return !slices.ContainsFunc(l.Columns, func(c Column) bool { return sqlite.Fold(c.Name) == sqlite.Fold(name) })
	})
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

// keyEquals is SQL for the row with exactly the key that the parameters give.
func (l Layout) keyEquals() string {
	parameters := make([]string, len(l.keyFields()))
	for i := range parameters {
		parameters[i] = fmt.Sprint("?", i+1)
	}
	return l.keyIs(l.keyFields(), parameters)
}

// keyIs compares a key's fields with values, byte for byte. Where a column ignores case it also compares that way,
// since the key's index may be of either kind.
func (l Layout) keyIs(fields, values []string) string {
	var conditions []string
	for i, field := range fields {
		conditions = append(conditions, field+" IS "+values[i])
		if i < len(l.Key) && l.column(l.Key[i]).IgnoresCase {
			conditions = append(conditions, field+" IS "+values[i]+" COLLATE BINARY")
		}
	}
	return strings.Join(conditions, " AND ")
}

func quoteAll(names []string) []string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = sqlite.Quote(name)
	}
	return quoted
}

// list joins fields with commas, each inside the given format.
func list(format string, fields []string) string {
	return strings.Join(formatAll(format, fields), ", ")
}

func formatAll(format string, fields []string) []string {
	formatted := make([]string, len(fields))
	for i, field := range fields {
		formatted[i] = fmt.Sprintf(format, field)
	}
	return formatted
}
