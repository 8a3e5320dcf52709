package mysql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/tideline-sync/tideline/internal/source"
)

// TRUNCATE, EXCHANGE PARTITION and RENAME can put other rows under a snapshot, and leave no sign that SELECT may see.
// So a snapshot holds the metadata lock of every table that it reads, from before its first row until its end.
//
// That stops no plain write. But a migration or LOCK TABLES waits for it, and all the application's queries on that table then
// wait behind that. So the snapshot looks for such a queue each second, and gives way to it.

const (
	lookForQueueEvery = time.Second
	lockWaitTimeout   = 1205
	// freeLocksIfSilent has the server end the snapshot of a process that hangs or is cut off. It is no shorter than
	// the server's default for a send that is stuck, as rows may still be on their way over a narrow link.
	freeLocksIfSilent = "SET wait_timeout = 60"
)

var errGaveWay = fmt.Errorf("%w, or was about to be: the round gave way to a migration or to LOCK TABLES; "+
	"if the application keeps locking a table, set consistent: false on that", source.ErrSnapshotLost)

// lockAll writes one statement that takes the locks and reads no row. The server opens all of a statement's tables before
// it runs any part of it. NOW() keeps it from the query cache, which would answer with no lock.
func lockAll(selections []source.Query) string {
	parts := make([]string, len(selections))
	for i, selection := range selections {
		selection.Where = "FALSE AND " + cmp.Or(selection.Where, "TRUE")
		parts[i] = selection.SQL("NOW()")
	}
	return strings.Join(parts, " UNION ALL ")
}

// lookForQueue closes the snapshot's connection once another session waits for its locks.
func (t *transaction) lookForQueue(lock string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var looking sync.WaitGroup
	looking.Go(func() {
		for !t.gaveWay.Load() {
			select {
			case <-ctx.Done():
				return
			case <-time.After(lookForQueueEvery):
				t.showLife()
				t.gaveWay.Store(t.source.hasQueue(ctx, lock))
			}
		}
		_ = t.resource.Value().wire.Close()
	})
	return func() {
		cancel()
		looking.Wait()
	}
}

// showLife keeps the server from ending a snapshot whose round is at work in the replica.
func (t *transaction) showLife() {
	if !t.inUse.TryLock() {
		return
	}
	defer t.inUse.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), source.Patience)
	defer cancel()
	_ = t.resource.Value().query(ctx, "DO 0", nil) // If this fails, so does the next query.
}

// hasQueue asks for the same locks on a connection of its own. They are refused only while a migration waits for one.
func (s *Source) hasQueue(ctx context.Context, lock string) bool {
	ctx, cancel := context.WithTimeout(ctx, source.Patience)
	defer cancel()
	var err error
	s.withSpare(ctx, func(conn *connection) {
		err = conn.query(ctx, s.mode.Load().statement()+", NAMES utf8mb4, lock_wait_timeout = 1", nil)
		if err == nil {
			err = conn.query(ctx, "/* tideline */ "+lock, nil)
		}
	})
	var refusal *gomysql.MySQLError
	return errors.As(err, &refusal) && refusal.Number == lockWaitTimeout
}
