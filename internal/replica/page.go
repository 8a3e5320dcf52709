package replica

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ErrStale reports a page that does not start where the checkpoint stands. Nothing was written.
var ErrStale = errors.New("the page does not start at the checkpoint")

// Page is one step of a pass: what to write, and the checkpoint to stand at afterwards. Its parts apply in order.
type Page struct {
	Table      string
	From, To   string
	Checkpoint json.RawMessage

	// Build starts a new, empty table for the rows to go to.
	Build *Contents
	// Forget drops all ranges, so that every row is read again.
	Forget bool
	// Review voids the digests of ranges whose rows were written by a poll.
	Review bool

	// Replaced holds the low bounds of ranges that were read again, and Ranges what stands in their place.
	// Remainder, if set, is the unread end of the last replaced range.
	Replaced  []row.Row
	Ranges    []Range
	Remainder *Range
	// Prune deletes the rows that ranges no longer hold.
	Prune bool

	Rows row.Row
	// Polled marks rows that were found by their cursor, so that no range knows of them.
	Polled bool

	// Covered says that ranges now cover the whole source table.
	Covered bool
	End     *PassEnd

	// Parallel lets an index be sorted on several cores.
	Parallel bool
}

// PassEnd is what a pass leaves on record.
type PassEnd struct {
	Began      time.Time
	Cursor     *string
	Indexes    [][]string
	Protection string
}

// Written counts what a page changed.
type Written struct {
	// Upserted leaves out rows that the replica already held, value for value.
	Upserted, Deleted int64
	// Swapped is set when a rebuilt table took over.
	Swapped bool
}

// Commit writes a page and its checkpoint in one transaction.
func (r *Replica) Commit(ctx context.Context, page *Page) (Written, error) {
	var written Written
	err := r.modify(ctx, page.Table, func(conn *sqlite.Conn, t *Table) error {
		if t.Token != page.From || !t.Active() {
			return ErrStale
		}
		t.Token, t.Checkpoint = page.To, page.Checkpoint
		c := commit{conn: conn, table: t, page: page, written: &written}
		for _, step := range []func() error{c.prepare, c.replaceRanges, c.upsert, c.finishRanges, c.endPass} {
			if err := step(); err != nil {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, ErrUnknownTable) {
		err = ErrStale
	}
	return written, err
}

// commit is one page on its way into the file.
type commit struct {
	conn    *sqlite.Conn
	table   *Table
	page    *Page
	written *Written
}

func (c commit) layout() Layout { return c.table.Target().Layout }

func (c commit) target() string { return sqlite.Quote(c.table.targetName()) }

func (c commit) prepare() (err error) {
	switch {
	case c.page.Build != nil:
		c.table.Resync, c.table.Repair, c.table.PassRows = false, false, 0
		return errors.Join(forgetRanges(c.conn, c.table.ID), startBuild(c.conn, c.table, *c.page.Build))
	case c.page.Forget:
		c.table.Repair = false
		c.table.Target().Rows, err = c.conn.Int("SELECT count(*) FROM " + c.target())
		return errors.Join(err, forgetRanges(c.conn, c.table.ID))
	case c.page.Review:
		return c.voidTouchedRanges()
	}
	return nil
}

func (c commit) finishRanges() error {
	if !c.page.Covered {
		return nil
	}
	if c.page.Prune {
		if err := c.sweep(); err != nil {
			return err
		}
	}
	c.table.Ready = true
	if c.written.Swapped = c.table.Building != nil; c.written.Swapped {
		return swap(c.conn, c.table)
	}
	return nil
}

func (c commit) endPass() error {
	t, end := c.table, c.page.End
	t.PassRows += c.written.Upserted
	if c.written.Upserted > 0 {
		t.Error = ""
	}
	if end == nil {
		return nil
	}
	t.Cursor, t.FreshAt, t.LastRun, t.Error = end.Cursor, end.Began.UnixMilli(), time.Now().UnixMilli(), ""
	t.LastRows, t.PassRows, t.Protection = t.PassRows, 0, end.Protection
	return syncIndexes(c.conn, t, end.Indexes, c.page.Parallel)
}
