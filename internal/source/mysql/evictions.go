package mysql

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// A table with no update time may have been written and then evicted, or truncated. Either needs the server both to write
// to its redo log and to close a table. So the epoch moves when both have happened since it last did, and with it the
// stamps of such tables. On a server that keeps doing both, they are polled every epochLasts.
const epochLasts = 8 * time.Second

// evictions keeps the epoch. It is safe for concurrent use.
type evictions struct {
	mu    sync.Mutex
	epoch int
	// began is when the epoch did, and counted is what the server had done by then.
	began   time.Time
	counted serverWork
}

// serverWork is zero if the server does not tell.
type serverWork struct {
	logged string
	closed int64
}

func (s *Source) countWork(ctx context.Context) (work serverWork, err error) {
	results, err := s.strings(ctx, `SHOW GLOBAL STATUS WHERE Variable_name IN
		('Innodb_log_write_requests', 'Innodb_lsn_current', 'Opened_tables', 'Open_tables', 'Com_truncate')`)
	if source.IsLasting(err) {
		return work, nil
	}
	for _, variable := range results[0] {
		count, _ := strconv.ParseInt(variable[1], 10, 64)
		switch name := variable[0]; {
		case strings.HasPrefix(name, "Innodb"):
			work.logged += " " + variable[1]
		case name == "Open_tables":
			work.closed -= count
		default:
			work.closed += count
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
	}
	return e.epoch, err
}

// epochAfterProbe must follow the stamps, so that it counts each eviction which has come before them.
func (e *evictions) epochAfterProbe(ctx context.Context, s *Source) (int, error) {
	e.mu.Lock()
	epoch, isYoung := e.epoch, time.Since(e.began) < epochLasts
	e.mu.Unlock()
	if isYoung {
		return epoch, nil
	}
	work, err := s.countWork(ctx)
	e.mu.Lock()
	defer e.mu.Unlock()
	if err == nil && (work.logged == "" || work.logged != e.counted.logged && work.closed != e.counted.closed) {
		e.epoch++
		e.began = time.Now()
		e.counted = work
	}
	return e.epoch, err
}
