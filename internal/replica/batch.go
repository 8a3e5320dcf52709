package replica

import (
	"context"
	"errors"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Batch is what one transaction writes: at most one page for each of some tables.
type Batch struct {
	Pages []*Page
	// Held keeps the rows from readers. Their ranges and checkpoints commit as usual, but the rows wait in
	// _tideline_deferred, or in a table that is being built. A table's next page that is not held shows them all.
	// So the ranges always describe the live rows with the held ones applied, whatever becomes of a round.
	Held bool
	// Instant is set if the batch takes a group to a later instant. A member that has no page is unchanged since the last.
	Instant *Instant
}

// TableError is the failure of a batch that one table has caused.
type TableError struct {
	Table string
	Err   error
}

func (e TableError) Error() string { return e.Err.Error() }
func (e TableError) Unwrap() error { return e.Err }

// Commit writes a batch with its checkpoints, all or nothing. It returns what each page has changed.
// It fails with ErrStale unless every table stands where its page starts.
func (r *Replica) Commit(ctx context.Context, batch Batch) ([]Written, error) {
	ends := false
	for _, page := range batch.Pages {
		if page.End != nil && !batch.Held {
			ends = true
			if err := r.buildIndexesAhead(ctx, page); err != nil {
				return nil, err
			}
		}
	}
	written := make([]Written, len(batch.Pages))
	tables := make([]Table, len(batch.Pages))
	instants, culprit := instants(nil), ""
	err := r.write(ctx, func(conn *sqlite.Conn) (err error) {
		if !r.standsAt(batch.Instant) {
			return ErrStale
		}
		for i, page := range batch.Pages {
			current, _ := r.Table(page.Table)
			tables[i] = current.clone()
			c := commit{conn: conn, table: &tables[i], page: page, held: batch.Held, written: &written[i]}
			if err := r.notingKeys(conn, c.table, c.apply); err != nil {
				if !errors.Is(err, ErrStale) && !isOfFile(err) && ctx.Err() == nil {
					culprit = page.Table
				}
				return err
			}
			if err := save(conn, tables[i]); err != nil {
				return err
			}
		}
		if instants = r.instants; !batch.Held {
			instants, err = r.instants.after(conn, batch)
		}
		return err
	}, func() {
		r.mu.Lock()
		r.instants = instants
		r.mu.Unlock()
		r.remember(tables...)
	})
	switch {
	case culprit != "":
		if table, _ := r.Table(culprit); table.Holding {
			// If this fails, so does the table's next commit.
			_ = r.modify(ctx, culprit, forgetHeldRows)
		}
		return nil, TableError{Table: culprit, Err: err}
	case err != nil:
		return nil, err
	case ends:
		r.scrubAfterCommit(ctx)
	}
	return written, nil
}

// standsAt reports whether nothing has been written to an instant's tables since they were read. It takes nil.
func (r *Replica) standsAt(instant *Instant) bool {
	if instant == nil {
		return true
	}
	for name, token := range instant.Tables {
		if table, _ := r.Table(name); table.Token != token || !table.Active() {
			return false
		}
	}
	return true
}
