package replica

import (
	"context"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Scrubbing says what remains to be done before the file has no bytes of a column that the user has left out.
// Free pages and the write-ahead log still have them when the column has gone.
type Scrubbing int

// The stages, in the order of the work left.
const (
	scrubbed Scrubbing = iota
	logToTruncate
	fileToVacuum
)

func (r *Replica) scrubbingDue() (stage Scrubbing) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, t := range r.tables {
		// One VACUUM serves all tables that lose a column together.
		if t.Building != nil && t.Active() && t.Error == "" {
			return scrubbed
		}
		stage = max(stage, t.Scrubbing)
	}
	return stage
}

// scrub does the scrubbing that is due. A reader can hold the log back, which the next call then tries again.
func (r *Replica) scrub(ctx context.Context) error {
	if r.scrubbingDue() == scrubbed {
		return nil
	}
	var tables []Table
	reached := logToTruncate
	err := r.withWriter(ctx, func(conn *sqlite.Conn) error {
		tables = slices.DeleteFunc(r.Tables(), func(t Table) bool { return t.Scrubbing == scrubbed })
		if r.scrubbingDue() == fileToVacuum {
			if err := conn.Interruptible(ctx, func() error { return r.vacuum(conn) }); err != nil {
				return err
			}
		}
		busy, err := conn.Int("PRAGMA wal_checkpoint(TRUNCATE)")
		if busy == 0 {
			reached = scrubbed
		}
		if err != nil {
			return err
		}
		for i := range tables {
			tables[i].Scrubbing = reached
			if err := save(conn, tables[i]); err != nil {
				return err
			}
			r.remember(tables[i])
		}
		return nil
	})
	return r.Explain(err)
}

// vacuum first gives an index to each keyless table that is still being copied, or its rowids would be renumbered.
func (r *Replica) vacuum(conn *sqlite.Conn) error {
	var statements []string
	for _, t := range r.Tables() {
		if target := t.Target(); target != nil && len(target.Layout.Key) == 0 && (!t.Ready || t.Building != nil) {
			statements = append(statements, fmt.Sprintf("CREATE INDEX _tideline_index_%s ON %s %s", NewToken(), sqlite.Quote(t.targetName()), emptyIndex(target.Layout)))
		}
	}
	if err := execWhereFitting(conn, statements); err != nil {
		return err
	}
	return conn.Exec("VACUUM")
}
