package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// transaction is a source.Snapshot, and the link that its queries take. Being one transaction, it stays on one server
// behind a pooler or a balancer. Rolling back to a savepoint after each query frees that query's locks.
type transaction struct {
	*direct
	conn  *pgxpool.Conn
	point source.Point
	// unguarded leaves out lockedRelations.
	unguarded bool
	// read holds the OID of each relation that a query has locked, also beneath a view or inside a function.
	read map[string]bool
	// runsCode is set if a where, a view or a policy may have called a function.
	runsCode bool
	// ended is why the connection has closed, if it has. Later queries would only say that it is closed.
	ended error
}

// Snapshot implements source.Source.
func (s *Source) Snapshot(ctx context.Context, selections []source.Query) (source.Snapshot, error) {
	d, isDirect := s.link.(*direct)
	if !isDirect {
		return nil, errors.ErrUnsupported
	}
	t, _, err := d.begin(ctx, "NULL", pinning(selections)...)
	if err != nil {
		return nil, err
	}
	t.point.Timeline = s.lastTimeline()
	t.runsCode = slices.ContainsFunc(selections, func(q source.Query) bool { return q.Where != "" })
	return t, nil
}

// opening is what a transaction's first statement has returned.
type opening struct{ snapshot, extra string }

// begin takes a snapshot, and just after that evaluates an expression. What comes before must take none.
func (d *direct) begin(ctx context.Context, extra string, before ...string) (*transaction, opening, error) {
	var first opening
	conn, err := d.pool.Acquire(ctx)
	if err != nil {
		return nil, first, d.explain(err)
	}
	t := &transaction{direct: d, conn: conn, read: map[string]bool{}}
	statements := slices.Concat([]string{"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"}, before,
		[]string{fmt.Sprintf("SELECT %s, %s, %s", snapshotText, extra, settings), "SAVEPOINT unlocked"})
	err = t.execute(ctx, statements, func(_ int, texts [][]byte) { first = opening{string(texts[0]), string(texts[1])} })
	if err != nil {
		t.Close()
		return nil, first, d.explain(err)
	}
	t.point = pointOf(first.snapshot)
	return t, first, nil
}

func pointOf(text string) source.Point {
	s := parseSnapshot(text)
	point := source.Point{Position: s.oldest + s.next}
	// A standby does not list what is running, so a commit need not change its text.
	if !s.standby {
		point.Mark = text
	}
	return point
}

func (t *transaction) Point() source.Point { return t.point }

func (t *transaction) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return (&Source{link: t}).Read(ctx, query, each)
}

func (t *transaction) run(ctx context.Context, queries []source.Query, each func(int, [][]byte) error) error {
	statements := []string{"SELECT FROM (SELECT " + settingsOf(queries[0]) + ") s"}
	for _, query := range queries {
		statements = append(statements, query.SQL(source.Exprs(query.Columns)))
	}
	const unlock = "ROLLBACK TO unlocked"
	if !t.unguarded {
		statements = append(statements, lockedRelations)
	}
	statements = append(statements, unlock)

	// The rest of an unwanted result is read, since cancelling it would end the transaction.
	var stopped, uncovered error
	err := t.execute(ctx, statements, func(statement int, texts [][]byte) {
		switch query := statement - 1; {
		case query == len(queries):
			uncovered = t.noteLocked(texts)
		case query >= 0 && stopped == nil:
			stopped = each(query, texts)
		}
	})
	switch {
	case err != nil:
		// If this fails too, so does the next query.
		_ = t.execute(ctx, []string{unlock}, nil)
		return t.explain(err)
	case uncovered != nil:
		return uncovered
	default:
		return stopped
	}
}

// execute sends statements in one round trip, and passes each row with the index of its statement.
func (t *transaction) execute(ctx context.Context, statements []string, each func(int, [][]byte)) error {
	if t.ended != nil {
		return t.ended
	}
	pg := t.conn.Conn().PgConn()
	err := t.watchdog.Watch(ctx, wireOf(pg), func(ctx context.Context, tag string) error {
		var batch pgconn.Batch
		for _, sql := range statements {
			batch.ExecParams(tag+sql, nil, nil, nil, nil)
		}
		results := pg.ExecBatch(ctx, &batch)
		for i := 0; results.NextResult(); i++ {
			for rows := results.ResultReader(); rows.NextRow(); {
				each(i, rows.Values())
			}
		}
		return results.Close()
	})
	if pg.IsClosed() {
		t.ended = err
	}
	return err
}

func (t *transaction) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), cancelPatience)
	defer cancel()
	pg := t.conn.Conn().PgConn()
	_ = pg.Exec(ctx, "ROLLBACK").Close() // The pool drops a connection that is still in a transaction.
	if pg.IsClosed() {
		awaitEnd(pg)
	}
	t.conn.Release()
}

// noSnapshot says why a relation cannot be read under a snapshot, if that is so.
func (s *Source) noSnapshot(r relation, children []relation) string {
	if _, overHTTP := s.link.(*hyperdrive); overHTTP {
		return "each query through StarbaseDB is a transaction of its own"
	}
	for _, r := range append(children, r) {
		if r.Kind == "f" {
			return "it is or has a foreign table, whose rows lie on another server"
		}
		if r.Unversioned {
			return "an extension keeps its rows"
		}
	}
	return ""
}
