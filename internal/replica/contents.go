package replica

// Contents is one SQLite table of rows.
type Contents struct {
	Layout Layout     `json:"layout"`
	Rows   int64      `json:"rows"`
	From   Provenance `json:"from,omitzero"`
	// Subset is the ID of the one under which the rows were read.
	Subset string `json:"subset,omitempty"`
	// Keeps is set once the table has been followed. It may then hold rows that exist nowhere else.
	Keeps bool `json:"keeps,omitempty"`
	// Resync is set on a table that is built by that order, which sets the kept rows aside.
	Resync bool `json:"resync,omitempty"`
	// KeyConfigured is set when the key came from primaryKey, and so goes when that setting does.
	KeyConfigured bool `json:"keyConfigured,omitempty"`

	// Declared stands for the table's declaration in the file, and Checked for the one that its rows were held against.
	Declared   uint64     `json:"declared,omitempty"`
	Checked    uint64     `json:"surveyed,omitempty"`
	Except     Exceptions `json:"except,omitzero"`
	Statistics statistics `json:"statistics,omitzero"`

	effect effect
}

// Provenance says where rows were read from.
type Provenance struct {
	// Database and Address are those of source.Table.
	Database string `json:"database"`
	Address  string `json:"address"`
	// Table is the source's name for the table. Rows from format 1 have none until their next pass.
	Table string `json:"table,omitempty"`
	// Selection hashes the table's name and its where.
	Selection string `json:"selection"`
}

// SameDatabase is false only if both the identity and the address differ: a restore or an upgrade changes the
// first, and a pooler or a failover the second.
func (p Provenance) SameDatabase(other Provenance) bool {
	return p.Database == other.Database || p.Address == other.Address
}

// SameTable reports whether a key means the same row in both.
func (p Provenance) SameTable(other Provenance) bool {
	return p.SameRows(other) || p.SameDatabase(other) && p.Table == other.Table
}

// SameRows reports whether both select the same rows of the same table.
func (p Provenance) SameRows(other Provenance) bool {
	return p.SameDatabase(other) && p.Selection == other.Selection
}
