package mysql

import (
	"context"
	"strconv"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// A table with no update time may have been written and then evicted, or given other rows by TRUNCATE, RENAME or ALTER.
// Each needs the server both to write and to close a table. So the epoch moves when both have happened, and with it the
// change tokens of such tables. On a server that keeps doing both, they are polled every epochLasts.
const epochLasts = 8 * time.Second

// evictions keeps the epoch. It is safe for concurrent use.
type evictions struct {
	mu    sync.Mutex
	epoch int
	// began is when the epoch did, and counted is what the server had done by then.
	began   time.Time
	counted serverWork
	// writtenBefore is that of the epoch before. A statement's rows are counted before it commits, so each write must move
	// the epoch once more.
	writtenBefore string
}

// serverWork is zero if the server does not tell.
type serverWork struct {
	written string
	closed  int64
}

// writeCounters move with each write to InnoDB, and with no read. MySQL's redo log also grows when it opens a table.
func (v version) writeCounters() string {
	if v.is("MariaDB") {
		return "'Innodb_lsn_current', 'Innodb_log_write_requests'"
	}
	return "'Innodb_rows_inserted', 'Innodb_rows_updated', 'Innodb_rows_deleted', 'Com_commit', 'Com_xa_commit'"
}

func (s *Source) countWork(ctx context.Context) (work serverWork, err error) {
	results, err := s.strings(ctx, "SHOW GLOBAL STATUS WHERE Variable_name IN ('Opened_tables', 'Open_tables', "+
		"'Com_truncate', 'Com_rename_table', 'Com_alter_table', "+s.version.Load().writeCounters()+")")
	if source.IsPermanent(err) {
		return work, nil
	}
	for _, variable := range results[0] {
		count, _ := strconv.ParseInt(variable[1], 10, 64)
		switch variable[0] {
		case "Opened_tables":
			work.closed += count
		case "Open_tables":
			work.closed -= count
		case "Com_truncate", "Com_rename_table", "Com_alter_table":
			work.closed += count
			fallthrough
		default:
			work.written += " " + variable[1]
		}
	}
	return work, err
}

// epochBeforeRead begins the first epoch, so that no write falls between a table's read and the first count.
func (e *evictions) epochBeforeRead(ctx context.Context, s *Source) (int, error) {
	e.mu.Lock()
	epoch, hasBegun := e.epoch, !e.began.IsZero()
	e.mu.Unlock()
	if hasBegun {
		return epoch, nil
	}
	work, err := s.countWork(ctx)
	e.mu.Lock()
	defer e.mu.Unlock()
	if err == nil && e.began.IsZero() {
		e.began = time.Now()
		e.counted = work
		e.writtenBefore = work.written
	}
	return e.epoch, err
}

// epochAfterProbe must follow the tokens, so that it counts each eviction which has come before them. inDoubtSince is set
// if the epoch is too young to move, and may hide a write since then.
func (e *evictions) epochAfterProbe(ctx context.Context, s *Source) (epoch int, inDoubtSince time.Time, err error) {
	work, err := s.countWork(ctx)
	e.mu.Lock()
	defer e.mu.Unlock()
	switch inDoubt := work.written == "" || work.written != e.writtenBefore && work.closed != e.counted.closed; {
	case err != nil || !inDoubt:
	case time.Since(e.began) < epochLasts:
		inDoubtSince = e.began
	default:
		e.epoch++
		e.began = time.Now()
		e.writtenBefore = e.counted.written
		e.counted = work
	}
	return e.epoch, inDoubtSince, err
}
