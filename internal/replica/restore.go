package replica

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Restored says what became of a table's rows that were set aside.
type Restored struct {
	Table     string `json:"table"`
	Restored  int64  `json:"restored"`
	Discarded int64  `json:"discarded"`
	// Left counts the rows that stay set aside as their key is taken or missing, or as a value of theirs has no
	// column. OtherDatabase counts those that stay as they came from another database, or from a table that was read by mistake.
	Left          int64 `json:"left"`
	OtherDatabase int64 `json:"otherDatabase"`
}

// Discard destroys a table's rows that are set aside.
func (r *Replica) Discard(ctx context.Context, name string) (Restored, error) {
	var result Restored
	err := r.modify(ctx, name, func(conn *sqlite.Conn, t *Table) error {
		result = Restored{Table: t.Name(), Discarded: t.RowsAside()}
		t.Scrubbing = max(t.Scrubbing, logToTruncate)
		return dropAside(conn, t, everyAside)
	})
	return result, cmp.Or(err, r.Scrub(ctx))
}

// Restore puts back the rows that were set aside from the table's present database, or with all, from any.
// The latest go first, so they win a key. The subset may be nil.
func (r *Replica) Restore(ctx context.Context, name string, all bool, subset *policy.Subset) (Restored, error) {
	var result Restored
	err := r.modify(ctx, name, func(conn *sqlite.Conn, t *Table) error {
		result = Restored{Table: t.Name()}
		if len(t.Aside) > 0 && t.Live == nil {
			return NotWholeError{t.Name()}
		}
		if len(t.Aside) > 0 && (!t.Definition.Followed() || !t.Live.Keeps) {
			return config.Errorf("table %q is mirrored, so its next pass would delete the rows again; give it a cursorColumn and sync, "+
				"or drop the rows with --discard", t.Name())
		}
		if slices.ContainsFunc(t.Aside, func(aside Aside) bool { return t.outsideSubset(subset, &aside.Contents) }) {
			return errAsideOutside(*t)
		}
		for i := range slices.Backward(t.Aside) {
			aside := &t.Aside[i]
			if !all && aside.Foreign(t.Live.From) {
				result.OtherDatabase += aside.Rows
				continue
			}
			placed, err := putBack(conn, t, aside)
			if err != nil {
				return err
			}
			t.Live.Rows += placed
			t.Live.effect.upserted += placed
			result.Restored += placed
			result.Left += aside.Rows
		}
		return dropAside(conn, t, isEmpty)
	})
	return result, err
}

// putBack leaves only those rows aside that the live table does not hold whole.
func putBack(conn *sqlite.Conn, t *Table, aside *Aside) (placed int64, err error) {
	x := &transfer{conn: conn, from: aside.Contents, to: t.Live, toName: t.Name()}
	x.readFrom(aside.Name, aside.Contents, nil)
	if err := x.matchColumns(); err != nil {
		return 0, err
	}
	err = x.run(x.identicalRow(), func() error {
		if placed, err = x.place(""); err != nil {
			return err
		}
		if err := restoreUsersValues(x, t, aside); err != nil {
			return err
		}
		return conn.Exec(fmt.Sprintf("DELETE FROM %s WHERE %s NOT IN (SELECT m.id %s)", aside.Name, aside.Layout.rowid(), x.leftOver()))
	})
	if err != nil {
		return 0, err
	}
	aside.Rows, err = conn.Int("SELECT count(*) FROM " + aside.Name)
	return placed, err
}
