package mysql

import (
	"context"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// transaction is a source.Snapshot. Rolling back to a savepoint after each query frees that query's metadata locks.
type transaction struct {
	source   *Source
	resource *puddle.Resource[*connection]
	// spoilt is set once a statement has failed, which may have left a setting changed.
	spoilt bool
}

// Snapshot implements source.Source.
func (s *Source) Snapshot(ctx context.Context) (source.Snapshot, error) {
	resource, err := s.pool.Acquire(ctx)
	if err != nil {
		return nil, s.explain(err)
	}
	t := &transaction{source: s, resource: resource}
	err = t.execute(ctx, nil, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ", "START TRANSACTION WITH CONSISTENT SNAPSHOT", "SAVEPOINT unlocked")
	if err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Point is zero: only a global status would tell that nothing was committed, and it is not exact.
func (t *transaction) Point() source.Point { return source.Point{} }

func (t *transaction) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return t.source.read(ctx, t.session, query, each)
}

// session reads the rest of an unwanted result, since cancelling it would end the transaction.
func (t *transaction) session(ctx context.Context, statements []string, each func(int, [][]byte) error) error {
	var stopped error
	err := t.execute(ctx, func(statement int, texts [][]byte) {
		if stopped == nil {
			stopped = each(statement, texts)
		}
	}, statements...)
	// This fails if an error has ended the transaction, so no later query runs outside it.
	if unlocking := t.execute(ctx, nil, "ROLLBACK TO SAVEPOINT unlocked"); unlocking != nil && t.resource.Value().valid() {
		_ = t.resource.Value().wire.Close()
		return source.ErrSnapshotLost
	}
	if err != nil {
		return err
	}
	return stopped
}

func (t *transaction) execute(ctx context.Context, each func(int, [][]byte), statements ...string) error {
	s := t.source
	defer s.track(ctx)()
	conn := t.resource.Value()
	wasValid := conn.valid()
	var sentTag string
	err := s.watchdog.Watch(ctx, conn.wire, func(ctx context.Context, tag string) error {
		sentTag = tag
		for i, sql := range statements {
			err := conn.query(ctx, tag+sql, func(texts [][]byte) bool {
				each(i, texts)
				return true
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		return nil
	}
	t.spoilt = true
	if wasValid && !conn.valid() {
		s.kill(ctx, sentTag)
	}
	return s.explain(err)
}

func (t *transaction) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_ = t.execute(ctx, nil, "ROLLBACK") // A failure spoils the connection.
	if t.spoilt {
		t.resource.Destroy()
	} else {
		t.resource.Release()
	}
}

// noSnapshot says why a table with the given engine cannot be read under a snapshot, if that is so.
func (s *Source) noSnapshot(engine string) string {
	switch {
	case s.version.Load().distributed():
		return "the source is a cluster of servers"
	case engine == "":
		return "it is a view, and only InnoDB tables are known to keep old versions of rows"
	case engine != "InnoDB":
		return "its engine is " + engine + ", and only InnoDB keeps old versions of rows"
	}
	return ""
}
