package sqlite

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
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
}

// guard is what SQLite's callbacks know of a connection. They find it by the connection's TLS.
type guard struct {
	done  <-chan struct{}
	rules Rules
	held  int64
}

var (
	guards sync.Map // *libc.TLS to *guard
	// confined counts running Confined calls, so that other connections skip the look-up while it is 0.
	confined atomic.Int32

	systemMalloc  func(*libc.TLS, int32) uintptr
	systemFree    func(*libc.TLS, uintptr)
	systemRealloc func(*libc.TLS, uintptr, int32) uintptr
	systemSize    func(*libc.TLS, uintptr) int32
)

// SQLite's own heap limit covers the whole process, so a hungry query would starve the writer too.
// Wrapping the allocator charges each allocation to the connection that makes it.
func init() {
	tls := libc.NewTLS()
	defer tls.Close()
	lib.PatchIssue199()
	const size = int(unsafe.Sizeof(lib.Tsqlite3_mem_methods{}))
	at := tls.Alloc(size + 16)
	defer tls.Free(size + 16)
	methods := (*lib.Tsqlite3_mem_methods)(unsafe.Pointer(&libc.GoBytes(at, size)[0]))
	configure := func(option int32) bool {
		return lib.Xsqlite3_config(tls, option, libc.VaList(at+uintptr(size), at)) == lib.SQLITE_OK
	}
	// This fails only if another package used SQLite during its own initialisation.
	if configure(lib.SQLITE_CONFIG_GETMALLOC) {
		wrap(&methods.FxMalloc, &systemMalloc, malloc)
		wrap(&methods.FxFree, &systemFree, free)
		wrap(&methods.FxRealloc, &systemRealloc, realloc)
		*(*uintptr)(unsafe.Pointer(&systemSize)) = methods.FxSize
		configure(lib.SQLITE_CONFIG_MALLOC)
	}
	lib.Xsqlite3_initialize(tls)
}

func wrap[F any](slot *uintptr, original *F, replacement F) {
	*(*uintptr)(unsafe.Pointer(original)) = *slot
	*slot = callback(replacement)
}

// callback turns a declared function, never a closure, into the pointer that translated C code calls.
func callback[F any](function F) uintptr { return *(*uintptr)(unsafe.Pointer(&function)) }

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
	g.rules, c.rowLimit = rules, rules.MaxBytes
	confined.Add(1)
	length := lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_LENGTH, int32(rules.MaxBytes))
	lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_ATTACHED, 0)
	lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_LIKE_PATTERN_LENGTH, 1000)
	lib.Xsqlite3_set_authorizer(c.tls, c.db, callback(authorize), 0)
	defer func() {
		lib.Xsqlite3_set_authorizer(c.tls, c.db, 0, 0)
		lib.Xsqlite3_limit(c.tls, c.db, lib.SQLITE_LIMIT_LENGTH, length)
		confined.Add(-1)
		rules.Memory.Take(-g.held)
		g.rules, g.held, c.rowLimit = Rules{}, 0, 0
	}()
	return do()
}

func progress(tls *libc.TLS, _ uintptr) int32 {
	select {
	case <-guardOf(tls).done:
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

// charge accounts for an allocation that changes from the block at old (0 for none) to size bytes.
func charge(tls *libc.TLS, old uintptr, size int32) bool {
	if confined.Load() == 0 {
		return true
	}
	g := guardOf(tls)
	if g == nil || g.rules.Memory == nil {
		return true
	}
	n := int64(size)
	if old != 0 {
		n -= int64(systemSize(tls, old))
	}
	// Freeing what an earlier call allocated earns no credit.
	n = max(n, -g.held)
	if g.held+n > g.rules.MaxMemory || !g.rules.Memory.Take(n) {
		return false
	}
	g.held += n
	return true
}

func malloc(tls *libc.TLS, size int32) uintptr {
	if !charge(tls, 0, size) {
		return 0
	}
	return systemMalloc(tls, size)
}

func realloc(tls *libc.TLS, old uintptr, size int32) uintptr {
	if !charge(tls, old, size) {
		return 0
	}
	return systemRealloc(tls, old, size)
}

func free(tls *libc.TLS, old uintptr) {
	charge(tls, old, 0)
	systemFree(tls, old)
}
