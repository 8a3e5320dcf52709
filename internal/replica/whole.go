package replica

import (
	"fmt"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// NotWholeError reports a table that readers may not have yet, since they would take a part of its rows for all.
type NotWholeError struct{ Table string }

func (e NotWholeError) Error() string {
	return fmt.Sprintf("table %q does not have its whole first copy yet", e.Table)
}

// CheckWhole fails unless the tables are whole in the connection's own snapshot, which may be older than their records.
// Only a table that was in the file and not whole when that was opened, as after a salvage, can be anything else.
func (r *Replica) CheckWhole(conn *sqlite.Conn, tables []string) error {
	for _, name := range tables {
		if !r.openedPartial[sqlite.Fold(name)] {
			continue
		}
		partial, err := conn.Int("SELECT count(*) FROM _tideline_tables WHERE table_name = ? AND state ->> 'ready' IS NOT 1", name)
		if err != nil {
			return err
		}
		if partial > 0 {
			return NotWholeError{name}
		}
	}
	return nil
}
