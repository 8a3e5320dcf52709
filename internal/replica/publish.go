package replica

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// The pages of a consistent group's members are held: their ranges and checkpoints commit as usual, but their rows wait
// in _tideline_deferred, or in a table that is being built. So the ranges describe the live rows with the held ones
// applied. A round that is dropped leaves that true, and the next one adds to what is held.

// TableError is a failure of a group that one table has caused.
type TableError struct {
	Table string
	Err   error
}

func (e TableError) Error() string { return e.Err.Error() }

func (e TableError) Unwrap() error { return e.Err }

// Close splits the last page of a member's pass. held has its rows, and is nil if there are none. closing is for Publish.
func (p *Page) Close() (held, closing *Page) {
	closing = &Page{
		Table:      p.Table,
		From:       p.From,
		To:         NewToken(),
		Checkpoint: p.Checkpoint,
		Shape:      p.Shape,
		Pruning:    p.Pruning,
		SmallRange: p.SmallRange,
		Complete:   p.Complete,
		End:        p.End,
	}
	if !p.ChangesRows() {
		return nil, closing
	}
	held = new(*p)
	held.Complete = false
	held.End = nil
	closing.From = held.To
	return held, closing
}

// Publish commits the closing pages of one round in one transaction, and with them all that their tables hold back.
// instant is when the round's snapshot was taken.
func (r *Replica) Publish(ctx context.Context, pages []*Page, instant time.Time) ([]Written, error) {
	written, err := r.commitTogether(ctx, pages, instant, saveInstant, r.rememberRound)
	var failure TableError
	if errors.As(err, &failure) && errors.As(err, &refusal{}) {
		// The next round fails again if this does.
		_ = r.modify(ctx, failure.Table, forgetHeldRows)
	}
	return written, err
}

func (r *Replica) rememberRound(tables ...Table) {
	r.remember(tables...)
	names := map[string]bool{}
	for _, t := range tables {
		names[sqlite.Fold(t.Name())] = true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.published[tables[0].SourceID] = names
}

// AtInstant reports whether a table stands at its group's instant. One that was stopped meanwhile stands at an older one.
func (r *Replica) AtInstant(t Table) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return t.Instant != 0 && r.published[t.SourceID][sqlite.Fold(t.Name())]
}

func readPublished(conn *sqlite.Conn) (map[string]map[string]bool, error) {
	published := map[string]map[string]bool{}
	return published, conn.Query("SELECT source_id, value FROM _tideline_instants, json_each(tables)", nil, func(r row.Row) error {
		v := r.Values()
		if published[v[0].String()] == nil {
			published[v[0].String()] = map[string]bool{}
		}
		published[v[0].String()][sqlite.Fold(v[1].String())] = true
		return nil
	})
}

// Advance commits, in one transaction, pages that take a whole group to a later instant. Members that have none are
// unchanged since the last.
func (r *Replica) Advance(ctx context.Context, pages []*Page, instant time.Time) ([]Written, error) {
	return r.commitTogether(ctx, pages, instant, func(conn *sqlite.Conn, tables []Table, at int64) error {
		return conn.Exec("UPDATE _tideline_instants SET instant_ts = max(instant_ts, ?) WHERE source_id = ?", at, tables[0].SourceID)
	}, r.remember)
}

func (r *Replica) commitTogether(
	ctx context.Context, pages []*Page, instant time.Time, record func(*sqlite.Conn, []Table, int64) error, remember func(...Table),
) ([]Written, error) {
	written := make([]Written, len(pages))
	tables := make([]Table, len(pages))
	var current string
	err := r.write(ctx, func(conn *sqlite.Conn) error {
		at := instant.UnixMilli()
		for i, page := range pages {
			table, _ := r.Table(page.Table)
			tables[i] = table.clone()
			// The clock may have been set back.
			at = max(at, table.Instant)
		}
		for i, page := range pages {
			current = page.Table
			t := &tables[i]
			c := commit{conn: conn, table: t, page: page, written: &written[i], publishing: true}
			if err := r.notingKeys(conn, t, c.apply); err != nil {
				return err
			}
			t.Instant = at
			if err := save(conn, *t); err != nil {
				return err
			}
		}
		return record(conn, tables, at)
	}, func() { remember(tables...) })
	switch {
	case errors.Is(err, ErrStale):
		return nil, ErrStale
	case err != nil:
		return nil, TableError{Table: current, Err: err}
	}
	r.scrubAfterCommit(ctx)
	return written, nil
}

func saveInstant(conn *sqlite.Conn, tables []Table, instant int64) error {
	names := make([]string, len(tables))
	for i, t := range tables {
		names[i] = t.Name()
	}
	list, _ := json.Marshal(names)
	return conn.Exec("INSERT OR REPLACE INTO _tideline_instants VALUES (?, ?, ?)", tables[0].SourceID, instant, string(list))
}

// releaseHeld comes before any page that is not held: the one that closes a round, or the first after a table has left
// its group. The file then no longer claims that the table stands at the group's instant.
func (c commit) releaseHeld() error {
	t := c.table
	if c.page.Held {
		return nil
	}
	if t.Instant != 0 && !c.publishing {
		t.Instant = 0
		err := c.conn.Exec(`UPDATE _tideline_instants SET tables = (SELECT json_group_array(value) FROM json_each(tables) WHERE value <> ?)
			WHERE source_id = ?`, t.Name(), t.SourceID)
		if err != nil {
			return err
		}
	}
	if !t.Holding {
		return nil
	}
	t.Holding = false
	return c.writeDeferred()
}
