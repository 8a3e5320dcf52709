package source

// Listed is a table or a view in a source's catalog.
type Listed struct {
	Schema, Name    string
	InDefaultSchema bool
	// DefaultMayMove is set where the server decides which schema is the default, and the URL does not.
	DefaultMayMove bool
	View           bool
	// Virtual is set for a virtual table of SQLite that may have rows of its own, and a module that only its application has.
	Virtual bool
	// Restricted is set when the login lacks SELECT on the table as a whole. Granted then names the columns that it
	// may read, if there are any.
	Restricted bool
	Granted    []string
}

// FullName is the table's name with its schema.
func (l Listed) FullName() Name {
	return Name{Schema: l.Schema, Table: l.Name, InDefaultSchema: l.InDefaultSchema}
}
