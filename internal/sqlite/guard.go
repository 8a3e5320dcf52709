package sqlite

import (
	"sync"
	"sync/atomic"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// Access is one thing that a statement asks to do, as SQLite's authorizer reports it.
type Access struct {
	Action Action
	// Name is a table or a pragma. Detail is a column, a function or the pragma's argument.
	Name, Detail string
}

// Action is an authorizer code.
type Action int32

// The actions that a read can need.
const (
	Select    Action = lib.SQLITE_SELECT
	Read      Action = lib.SQLITE_READ
	Function  Action = lib.SQLITE_FUNCTION
	Recursive Action = lib.SQLITE_RECURSIVE
	Pragma    Action = lib.SQLITE_PRAGMA
)

// Budget is a number of bytes that several connections share.
type Budget struct {
	Limit int64
	used  atomic.Int64
}

// Take claims n bytes, or reports that they do not fit. A negative n gives bytes back.
func (b *Budget) Take(n int64) bool {
	if b.used.Add(n) > b.Limit && n > 0 {
		b.used.Add(-n)
		return false
	}
	return true
}

// Rules confine the statements of Conn.Confined.
type Rules struct {
	Allow func(Access) bool
	// Memory pays for what SQLite allocates meanwhile.
	Memory *Budget
	// MaxMemory is the most that this connection may take of it.
	MaxMemory int64
	// MaxBytes bounds one value, and one result row.
	MaxBytes int
	// MaxSpill bounds what is written to temporary files.
	MaxSpill int64
}

// guard is what SQLite's callbacks know of a connection. They find it by the connection's TLS.
type guard struct {
	done  <-chan struct{}
	rules Rules
	held  int64
	// spilled counts the bytes written under the rules.
	spilled  int64
	watching *watching
	// mappings are those of Conn.Map, and mapped is room for their values.
	mappings []Mapping
	mapped   row.Row
}

var (
	guards sync.Map // *libc.TLS to *guard
	// confined counts running Confined calls, so that other connections skip the look-up while it is 0.
	confined atomic.Int32
)

func (c *Conn) guard() *guard {
	g, known := guards.LoadOrStore(c.tls, &guard{})
	if !known {
		lib.Xsqlite3_progress_handler(c.tls, c.db, 200, callback(progress), 0)
	}
	return g.(*guard)
}

func guardOf(tls *libc.TLS) *guard {
	g, _ := guards.Load(tls)
	found, _ := g.(*guard)
	return found
}

// Confined runs do with every statement held to the rules.
func (c *Conn) Confined(rules Rules, do func() error) error {
	g := c.guard()
	g.rules = rules
	c.rowLimit = rules.MaxBytes
	confined.Add(1)
	length := lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_LENGTH, int32(rules.MaxBytes))
	lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_ATTACHED, 0)
	lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_LIKE_PATTERN_LENGTH, 1000)
	// Else a quoted name that no column has, as after a rename, is taken for a string.
	c.configure(lib.SQLITE_DBCONFIG_DQS_DML, 0)
	lib.Xsqlite3_set_authorizer(c.tls, c.db, callback(authorize), 0)
	defer func() {
		lib.Xsqlite3_set_authorizer(c.tls, c.db, 0, 0)
		lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_LENGTH, length)
		confined.Add(-1)
		rules.Memory.Take(-g.held)
		g.rules = Rules{}
		g.held = 0
		g.spilled = 0
		c.rowLimit = 0
	}()
	err := do()
	if err != nil && g.spilled > rules.MaxSpill {
		return ErrFull
	}
	return err
}

func progress(tls *libc.TLS, _ uintptr) int32 {
	g := guardOf(tls)
	if g.spilled > g.rules.MaxSpill {
		return 1
	}
	select {
	case <-g.done:
		return 1
	default:
		return 0
	}
}

func authorize(tls *libc.TLS, _ uintptr, action int32, name, detail, _, _ uintptr) int32 {
	if guardOf(tls).rules.Allow(Access{Action(action), libc.GoString(name), libc.GoString(detail)}) {
		return lib.SQLITE_OK
	}
	return lib.SQLITE_DENY
}
