package replica

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// The writer zeroes what it frees, so the bytes of a table that was dropped or rewritten stay only until the WAL has been
// moved into the file and emptied. A file from a release that did not do so needs one VACUUM first.

// zeroedMark is an empty table. It says that all which was ever freed in the file is zeroed.
const zeroedMark = "_tideline_zeroed"

// Scrubbing says what remains to be done before the files have no bytes of what a rule or a command has removed.
type Scrubbing int

// The stages, in the order of the work left.
const (
	scrubbed Scrubbing = iota
	logToTruncate
	fileToVacuum
)

const (
	// A reader is waited for only briefly, and not again at once, since every other write waits meanwhile.
	readerPatience  = 100 * time.Millisecond
	scrubAgainAfter = 2 * time.Second
)

func (r *Replica) scrubbingDue() (stage Scrubbing) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, left := range r.unscrubbed {
		stage = max(stage, left)
	}
	return stage
}

// Scrub does the scrubbing that is due, unless a reader has just held it up.
func (r *Replica) Scrub(ctx context.Context) error {
	if r.scrubbingDue() == scrubbed {
		return nil
	}
	return r.Explain(r.withWriter(ctx, func(conn *sqlite.Conn) error {
		if time.Since(r.scrubHeldUp) < scrubAgainAfter {
			return nil
		}
		tables := slices.DeleteFunc(r.Tables(), func(t Table) bool { return t.Scrubbing == scrubbed })
		if done, err := r.vacuumIfNeeded(ctx, conn); !done {
			return err
		}
		// The first try spares the WAL a further write while a reader holds it back.
		emptied, err := conn.EmptyWAL(readerPatience)
		if err == nil && emptied {
			err = conn.Transaction("BEGIN IMMEDIATE", func() error { return repack(conn) })
		}
		if err == nil && emptied {
			emptied, err = conn.EmptyWAL(readerPatience)
		}
		if err != nil || !emptied {
			r.scrubHeldUp = time.Now()
			return err
		}
		for _, t := range tables {
			t.Scrubbing = scrubbed
			if err := save(conn, t); err != nil {
				return err
			}
			r.remember(t)
		}
		return nil
	}))
}

// scrubAfterCommit cannot fail the commit, which has happened. Health warns until a later try succeeds.
func (r *Replica) scrubAfterCommit(ctx context.Context) { _ = r.Scrub(ctx) }

// repack writes anew the shared tables that have had rows' values. A page that stays in use can keep old bytes between its cells.
func repack(conn *sqlite.Conn) error {
	held, err := conn.Int("SELECT EXISTS (SELECT 1 FROM _tideline_deferred)")
	if err == nil && held == 0 {
		err = conn.Exec("DELETE FROM _tideline_deferred")
	}
	if err != nil {
		return err
	}
	if sampled, err := exists(conn, "sqlite_stat4"); !sampled {
		return err
	}
	return conn.ExecAll("CREATE TEMP TABLE _tideline_samples AS SELECT * FROM sqlite_stat4", "DELETE FROM sqlite_stat4",
		"INSERT INTO sqlite_stat4 SELECT * FROM _tideline_samples", "DROP TABLE _tideline_samples")
}

// vacuumIfNeeded waits for the rebuilds under way, since one VACUUM serves them all, and for the room that it needs.
func (r *Replica) vacuumIfNeeded(ctx context.Context, conn *sqlite.Conn) (done bool, err error) {
	if zeroed, err := exists(conn, zeroedMark); zeroed || err != nil || r.scrubbingDue() < fileToVacuum {
		return err == nil, err
	}
	pages, err := conn.Int("PRAGMA page_count")
	free := r.Health().FreeBytes
	building := slices.ContainsFunc(r.Tables(), func(t Table) bool { return t.Building != nil && t.Active() && t.Error == "" })
	if err != nil || building || free >= 0 && free < 2*pages*pageSize+leastRoom {
		return false, err
	}
	err = conn.Interruptible(ctx, func() error { return r.vacuum(conn) })
	if err == nil {
		err = markZeroed(conn)
	}
	return err == nil, err
}

func markZeroed(conn *sqlite.Conn) error {
	return conn.Exec("CREATE TABLE IF NOT EXISTS " + zeroedMark + " (unused)")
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
