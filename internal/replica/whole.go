package replica

import (
	"errors"
	"fmt"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ErrNotWhole reports a table whose first copy has not ended. To mirror it would be to delete the rows that it still lacks.
var ErrNotWhole = errors.New("does not have its whole first copy yet")

// CheckWhole fails unless the tables are whole in the connection's own snapshot, which may be older than their records.
func CheckWhole(conn *sqlite.Conn, tables []string) error {
	for _, name := range tables {
		partial, err := conn.Int("SELECT count(*) FROM _tideline_tables WHERE table_name = ? AND state ->> 'ready' IS NOT 1", name)
		if err != nil {
			return err
		}
		if partial > 0 {
			return fmt.Errorf("table %q %w", name, ErrNotWhole)
		}
	}
	return nil
}
