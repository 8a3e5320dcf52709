package replica

import "github.com/tideline-sync/tideline/internal/sqlite"

// statistics says how well the query planner's figures still describe a table. The zero value asks for new ones.
type statistics struct {
	Taken bool `json:"taken,omitempty"`
	// Rows is the table's size when they were taken, and Changes counts the rows written since.
	Rows    int64 `json:"rows,omitempty"`
	Changes int64 `json:"changes,omitempty"`
}

// minChanges keeps a small, busy table from being analysed at every pass.
const minChanges = 1000

// analyze takes a table's statistics where they are missing or stale. It reads a sample of each index.
func (c *Contents) analyze(conn *sqlite.Conn, table string) error {
	s := c.Statistics
	outgrown := !s.Taken || c.Rows > 2*s.Rows || c.Rows < s.Rows/2
	if !outgrown && s.Changes < max(s.Rows/4, minChanges) {
		return nil
	}
	c.Statistics = statistics{Taken: true, Rows: c.Rows}
	if err := conn.ExecAll("PRAGMA analysis_limit = 2000", "ANALYZE main."+sqlite.Quote(table)); err != nil || !outgrown {
		return err
	}
	// An open connection reads statistics only with the schema, so that must be seen to change.
	return conn.ExecAll("CREATE VIEW _tideline_analyzed AS SELECT 1", "DROP VIEW _tideline_analyzed")
}
