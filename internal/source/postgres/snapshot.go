package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tideline-sync/tideline/internal/source"
)

// transaction is a source.Snapshot, and the link that its queries take. Being one transaction, it stays on one server
// behind a pooler or a balancer. Rolling back to a savepoint after each query frees that query's locks.
type transaction struct {
	*direct
	// Reader is the Source, with this transaction as its link.
	source.Reader
	server   *server
	conn     *pgxpool.Conn
	snapshot snapshot
	began    time.Time
	// unguarded leaves out lockedRelations.
	unguarded bool
	// read holds the OID of each relation that a query has locked, also beneath a view or inside a function.
	read map[string]bool
	// runsCode is set if a where, a view or a policy may have called a function.
	runsCode bool
	pinned   bool

	// inUse is held while statements run, and guards ended.
	inUse sync.Mutex
	// ended is why the transaction has ended, if it has.
	ended error
}

// Snapshot implements source.Source.
func (s *Source) Snapshot(ctx context.Context, selections []source.Query) (source.Snapshot, error) {
	locks, pinned := pinning(selections)
	t, _, err := s.begin(ctx, "NULL", locks...)
	if len(pinned) > 0 && (hasCode(err, lockNotAvailable) || hasCode(err, insufficientPrivilege) || hasCode(err, undefinedTable)) {
		err = source.TablesError{Tables: pinned, Err: err}
	}
	if err != nil {
		return nil, err
	}
	t.pinned = len(pinned) > 0
	t.runsCode = slices.ContainsFunc(selections, func(q source.Query) bool { return q.Where != "" })
	return t, nil
}

// begin takes a snapshot, and just after that evaluates an expression. The statements before it must take no snapshot.
func (s *Source) begin(ctx context.Context, expression string, before ...string) (t *transaction, value string, err error) {
	d, isDirect := s.link.(*direct)
	if !isDirect {
		return nil, "", errors.ErrUnsupported
	}
	conn, err := d.pool.Acquire(ctx)
	if err != nil {
		return nil, "", source.WaitError{Err: d.explain(err)}
	}
	t = &transaction{direct: d, server: s.server, conn: conn, began: time.Now(), read: map[string]bool{}}
	t.Reader = &Source{link: t, server: s.server}
	statements := slices.Concat([]string{"BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"}, before,
		[]string{fmt.Sprintf("SELECT %s, %s, %s", snapshotText, expression, settings), "SAVEPOINT unlocked"})
	err = t.execute(ctx, statements, func(_ int, texts [][]byte) {
		t.snapshot = parseSnapshot(string(texts[0]))
		value = string(texts[1])
	})
	if err != nil {
		broken := conn.Conn().IsClosed()
		t.Close()
		// Whatever broke this connection has probably broken the idle ones.
		if broken {
			d.pool.Reset()
		}
		return nil, "", d.explain(err)
	}
	return t, value, nil
}

// progress rises with each transaction that ends.
func (s snapshot) progress() uint64 { return s.oldest + s.next }

func (t *transaction) Position() source.Position {
	run := t.server.latestBoot()
	return source.Position(fmt.Sprint(run.cluster, " ", run.timeline, " ", t.snapshot.progress()))
}

// Precedes is false for a primary, which has nothing to catch up with. A failover or a restore raises the timeline, and may
// lower the progress. A standby can be late to show the new timeline.
func (t *transaction) Precedes(position source.Position) bool {
	var earlier boot
	var progress uint64
	_, _ = fmt.Sscan(string(position), &earlier.cluster, &earlier.timeline, &progress) // An empty position has no progress.
	run := t.server.latestBoot()
	forked := run.cluster != earlier.cluster || earlier.timeline > 0 && run.timeline > earlier.timeline
	return t.snapshot.standby && !forked && t.snapshot.progress() < progress
}

func (t *transaction) Ended() bool {
	t.inUse.Lock()
	defer t.inUse.Unlock()
	return t.ended != nil
}

func (t *transaction) run(ctx context.Context, queries []source.Query, each func(int, [][]byte) error) error {
	statements := []string{"SELECT FROM (SELECT " + settingsOf(queries[0]) + ") s"}
	for _, query := range queries {
		statements = append(statements, query.SQL(source.Exprs(query.Columns)))
	}
	// A query on the catalog names no table, and needs no guard.
	if !t.unguarded && queries[0].Table != "" {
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
	if err != nil {
		return t.explain(err)
	}
	return cmp.Or(uncovered, stopped)
}

const unlock = "ROLLBACK TO unlocked"

// execute sends statements in one round trip, and passes each row with the index of its statement. After an error, the
// transaction is usable again, or else it has ended.
func (t *transaction) execute(ctx context.Context, statements []string, each func(int, [][]byte)) error {
	t.inUse.Lock()
	defer t.inUse.Unlock()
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
	if err != nil && (pg.IsClosed() || pg.Exec(ctx, unlock).Close() != nil) {
		t.ended = err
	}
	return err
}

func (t *transaction) Close() {
	t.inUse.Lock()
	defer t.inUse.Unlock()
	t.ended = cmp.Or(t.ended, errors.New("the snapshot is closed"))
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
	if !r.Server.ShowsLocks {
		return "the login may not read pg_locks, which shows what a query has read"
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
