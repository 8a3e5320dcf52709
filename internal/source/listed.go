package source

// Listed is a table or a view in a source's catalog.
type Listed struct {
	Schema, Name    string
	InDefaultSchema bool
	View            bool
	// Restricted is set when the login lacks SELECT on the table as a whole. Granted then names the columns that it
	// may read, if there are any.
	Restricted bool
	Granted    []string
}
