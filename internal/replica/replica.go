package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/wait"
)

// FileName is the replica's name in the data directory.
const FileName = "replica.db"

// Replica is an open replica file. It is safe for concurrent use.
type Replica struct {
	path string
	// files are the replica, its WAL and the WAL's index as they were opened, by path.
	files map[string]os.FileInfo
	// turn is held while writer is in use. Writers queue for it in order.
	turn    wait.Queue
	writer  *sqlite.Conn
	readers *sqlite.Pool
	// scrubHeldUp is when a reader last held up the scrubbing. It needs turn.
	scrubHeldUp time.Time
	// openedPartial has the folded names of the tables that were there but not whole at the start.
	openedPartial map[string]bool
	// observer may be nil.
	observer Observer

	mu sync.RWMutex
	// tables mirrors _tideline_tables, by folded name. It changes only after a commit.
	tables map[string]Table
	// instants mirrors _tideline_instants. Only the writer replaces it.
	instants instants
	// unscrubbed has the Scrubbing of those tables that need any, by ID.
	unscrubbed map[int64]Scrubbing
	health     Health
}

// Open opens the file, and creates it if it is missing. The caller must hold the data directory's lock.
func Open(path string) (*Replica, error) {
	writer, err := sqlite.Open(path, sqlite.ReadWrite)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w; check the directory's permissions", path, err)
	}
	r := &Replica{
		path:          path,
		turn:          wait.NewQueue(1),
		writer:        writer,
		readers:       sqlite.NewPool(path, 4),
		tables:        map[string]Table{},
		openedPartial: map[string]bool{},
		unscrubbed:    map[int64]Scrubbing{},
	}
	if err := r.prepare(); err != nil {
		writer.Close()
		return nil, fmt.Errorf("open %s: %w", path, explain(err))
	}
	return r, nil
}

func (r *Replica) prepare() error {
	version, err := readVersion(r.writer)
	if err != nil {
		return err
	}
	isNew := version == 0
	if err := errors.Join(r.writer.KeepWALFiles(), r.writer.AllowMappings()); err != nil {
		return err
	}
	// NORMAL can lose the last commits in a power cut, but rows and their checkpoint go together.
	// legacy_alter_table lets a rebuilt table take its name back under a user's views.
	err = r.writer.ExecAll(fmt.Sprint("PRAGMA page_size = ", pageSize), "PRAGMA journal_mode = WAL", "PRAGMA synchronous = NORMAL",
		"PRAGMA cache_size = -4096", "PRAGMA journal_size_limit = 33554432", "PRAGMA legacy_alter_table = ON", "PRAGMA secure_delete = ON")
	if err == nil {
		err = migrate(r.writer)
	}
	if err == nil && isNew {
		err = markZeroed(r.writer)
	}
	if err != nil {
		return err
	}
	r.files = map[string]os.FileInfo{}
	for _, path := range []string{r.path, r.path + "-wal", r.path + "-shm"} {
		if r.files[path], err = os.Stat(path); err != nil {
			return err
		}
	}
	r.recheckDamage()
	r.noteWrite(r.writer, nil)
	r.instants, err = readInstants(r.writer)
	if err != nil {
		return err
	}
	tables, err := readTables(r.writer)
	r.remember(tables...)
	for _, t := range tables {
		r.openedPartial[sqlite.Fold(t.Name())] = t.Live != nil && !t.Ready && !t.Stopped
	}
	return err
}

// Path is the file's path.
func (r *Replica) Path() string { return r.path }

// CheckInPlace fails once one of the files has been deleted or replaced, as writes would then reach nobody.
func (r *Replica) CheckInPlace() error {
	for _, path := range slices.Sorted(maps.Keys(r.files)) {
		if now, err := os.Stat(path); errors.Is(err, os.ErrNotExist) || err == nil && !os.SameFile(now, r.files[path]) {
			return fmt.Errorf("%s was deleted or replaced while in use; start Tideline again, and it goes on from the file that is there", path)
		}
	}
	return nil
}

// Close waits for the current write, and closes the file.
func (r *Replica) Close() {
	_ = r.withWriter(context.Background(), func(conn *sqlite.Conn) error { // It fails only if the file is closed.
		r.readers.CloseIdle()
		conn.CloseWithoutLocking()
		r.writer = nil
		return nil
	})
}

// withWriter waits for its turn at the connection that writes.
func (r *Replica) withWriter(ctx context.Context, do func(*sqlite.Conn) error) error {
	if err := r.turn.Enter(ctx); err != nil {
		return err
	}
	defer r.turn.Leave()
	if r.writer == nil {
		return errors.New("the replica is closed")
	}
	return do(r.writer)
}

// write runs do in a transaction, and calls committed before the next write can begin.
func (r *Replica) write(ctx context.Context, do func(*sqlite.Conn) error, committed func()) error {
	return r.withWriter(ctx, func(conn *sqlite.Conn) error {
		err := conn.Transaction("BEGIN IMMEDIATE", func() error {
			return conn.Interruptible(ctx, func() error { return do(conn) })
		})
		if err == nil {
			committed()
		}
		r.noteWrite(conn, err)
		return r.Explain(err)
	})
}
