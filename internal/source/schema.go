package source

// What follows describes a table for the replica's readers. None of it changes how rows are read.

// Case says how a column treats letter case.
type Case uint8

// The ways to treat case.
const (
	CaseMatters Case = iota
	// CaseIgnored is for a collation that ignores case by rules of its own, as Turkish does.
	CaseIgnored
	// CaseFolded also promises that two values which differ only in the case of ASCII letters are one key.
	CaseFolded
)

// IndexPart is a column of an index, by itself or inside the function lower or upper.
type IndexPart struct {
	Column, Function string
}

// PlainParts makes the parts of an index on columns.
func PlainParts(columns []string) []IndexPart {
	parts := make([]IndexPart, len(columns))
	for i, column := range columns {
		parts[i].Column = column
	}
	return parts
}

// ForeignKey is a reference from some columns to those of another table. Its JSON form is stored in the replica.
type ForeignKey struct {
	Columns []string `json:"columns"`
	// Parent is that table's Table.Name. ShortParent is its name without a schema, if that names it too.
	Parent        string   `json:"parent"`
	ShortParent   string   `json:"shortParent,omitempty"`
	ParentColumns []string `json:"parentColumns"`
}

// The usual values of Column.Differs.
const (
	SortsByBytes   = "sorted by bytes, not by the collation"
	FoldsASCII     = "sorted by bytes, and matched ignoring the case of ASCII letters only; accents count"
	SortsByLabel   = "sorted by label, not in the declared order"
	ComparesAsText = "sorted and matched as text"
)

// HiddenColumn is one that a copy of a table masks or lacks. A subset must know of it, as it may tell a row's tenant.
type HiddenColumn struct {
	Name string `json:"name"`
	// Required is set if it cannot be NULL at the source.
	Required bool `json:"required,omitempty"`
}
