// Package sqlite is a thin binding to modernc.org/sqlite/lib.
//
// database/sql allocates for every value, turns text into time.Time by a column's declared type, and offers no
// bound on memory. This binding moves values as row.Row bytes, and hands SQLite only memory that libc owns.
package sqlite

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// Mode says how a file is opened.
type Mode int32

// The modes of Open.
const (
	ReadOnly  Mode = lib.SQLITE_OPEN_READONLY
	ReadWrite Mode = lib.SQLITE_OPEN_READWRITE | lib.SQLITE_OPEN_CREATE
)

// ErrManyStatements reports SQL that goes on after its first statement.
var ErrManyStatements = errors.New("more than one statement: send them one at a time")

// ErrNoStatement reports SQL that holds only blanks and comments.
var ErrNoStatement = errors.New("no statement in the SQL")

// Error is a failure that SQLite reported.
type Error struct {
	Code    int32
	Message string
}

func (e *Error) Error() string { return e.Message }

// Is matches errors by their primary result code.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && other.Code == e.Code
}

// Result codes that callers tell apart, for errors.Is.
var (
	ErrSQL        = &Error{Code: lib.SQLITE_ERROR}
	ErrNoMemory   = &Error{Code: lib.SQLITE_NOMEM}
	ErrIO         = &Error{Code: lib.SQLITE_IOERR}
	ErrCorrupt    = &Error{Code: lib.SQLITE_CORRUPT}
	ErrFull       = &Error{Code: lib.SQLITE_FULL}
	ErrCannotOpen = &Error{Code: lib.SQLITE_CANTOPEN}
	ErrTooBig     = &Error{Code: lib.SQLITE_TOOBIG}
	ErrConstraint = &Error{Code: lib.SQLITE_CONSTRAINT}
	ErrMismatch   = &Error{Code: lib.SQLITE_MISMATCH}
	ErrNotADB     = &Error{Code: lib.SQLITE_NOTADB}
	// ErrHotJournal is for a connection that may not write, and finds a transaction to roll back.
	ErrHotJournal = &Error{Code: lib.SQLITE_READONLY_ROLLBACK, Message: "the journal of a transaction that has crashed must be rolled back"}
)

var missingTable = regexp.MustCompile(`(?is)^no such table: (?:main\.)?(.*)`)

// MissingTable names the table that an error says does not exist, or is empty. SQLite tells that only in its message.
func MissingTable(err error) string {
	if failure, is := errors.AsType[*Error](err); is {
		if match := missingTable.FindStringSubmatch(failure.Message); match != nil {
			return match[1]
		}
	}
	return ""
}

// Conn is one connection. One goroutine uses it at a time.
type Conn struct {
	tls *libc.TLS
	db  uintptr
	// rowLimit bounds the bytes of one result row; 0 is no bound.
	rowLimit int
}

const busyMilliseconds = 5000

// Open opens the file at path, which is a plain name and never a URI.
func Open(path string, mode Mode) (*Conn, error) {
	c := &Conn{tls: libc.NewTLS()}
	name, err := libc.CString(path)
	if err != nil {
		return nil, err
	}
	defer libc.Xfree(c.tls, name)
	out := c.tls.Alloc(8)
	code := lib.Xsqlite3_open_v2(c.tls, name, out, int32(mode)|lib.SQLITE_OPEN_NOMUTEX, 0)
	c.db = pointerAt(out)
	c.tls.Free(8)
	if err := c.check(code); err != nil {
		lib.Xsqlite3_close_v2(c.tls, c.db)
		return nil, err
	}
	lib.Xsqlite3_busy_timeout(c.tls, c.db, busyMilliseconds)
	return c, nil
}

// Close ends the connection, and rolls back what it has not committed.
func (c *Conn) Close() {
	lib.Xsqlite3_close_v2(c.tls, c.db)
	guards.Delete(c.tls)
	c.tls.Close()
}

// Exec runs one statement and drops its rows.
func (c *Conn) Exec(sql string, args ...any) error {
	return c.Query(sql, row.Of(args...), nil)
}

// ExecAll runs statements in turn, up to the first that fails.
func (c *Conn) ExecAll(statements ...string) error {
	for _, sql := range statements {
		if err := c.Exec(sql); err != nil {
			return err
		}
	}
	return nil
}

// Query runs one statement. See Stmt.Run.
func (c *Conn) Query(sql string, args row.Row, each func(row.Row) error) error {
	stmt, err := c.Prepare(sql)
	if err != nil {
		return err
	}
	defer stmt.Close()
	return stmt.Run(args, each)
}

// Int returns the first value of the last row of a query, or 0.
func (c *Conn) Int(sql string, args ...any) (int64, error) {
	var v row.Value
	err := c.Query(sql, row.Of(args...), func(r row.Row) error {
		v, _ = r.Next()
		return nil
	})
	return v.Int, err
}

// Strings returns the first column of a query.
func (c *Conn) Strings(sql string, args ...any) ([]string, error) {
	var all []string
	err := c.Query(sql, row.Of(args...), func(r row.Row) error {
		v, _ := r.Next()
		all = append(all, v.String())
		return nil
	})
	return all, err
}

// Changes counts the rows that the last statement wrote.
func (c *Conn) Changes() int64 { return lib.Xsqlite3_changes64(c.tls, c.db) }

// InTransaction is false once a transaction has ended, also by an error.
func (c *Conn) InTransaction() bool { return lib.Xsqlite3_get_autocommit(c.tls, c.db) == 0 }

// Transaction commits what do writes, or none of it, also if do panics.
func (c *Conn) Transaction(begin string, do func() error) (err error) {
	if err := c.Exec(begin); err != nil {
		return err
	}
	defer func() {
		if g := guardOf(c.tls); g != nil {
			g.mappings = nil
			g.mapped = nil
		}
		if c.InTransaction() {
			err = errors.Join(err, c.Exec("ROLLBACK"))
		}
	}()
	if err := do(); err != nil {
		return err
	}
	return c.Exec("COMMIT")
}

// Interruptible runs do, and makes its statements fail once ctx ends.
func (c *Conn) Interruptible(ctx context.Context, do func() error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	g := c.guard()
	g.done = ctx.Done()
	defer func() { g.done = nil }()
	err := do()
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (c *Conn) check(code int32) error {
	if code == lib.SQLITE_OK || code == lib.SQLITE_DONE {
		return nil
	}
	// A full-text index that has fallen out of step with its table is no damage to the file.
	if code&0xff == lib.SQLITE_CORRUPT && lib.Xsqlite3_extended_errcode(c.tls, c.db) == lib.SQLITE_CORRUPT_VTAB {
		return &Error{Code: lib.SQLITE_ERROR, Message: "a full-text index does not match its table, and needs its 'rebuild' command"}
	}
	if lib.Xsqlite3_extended_errcode(c.tls, c.db) == ErrHotJournal.Code {
		return ErrHotJournal
	}
	return &Error{Code: code & 0xff, Message: libc.GoString(lib.Xsqlite3_errmsg(c.tls, c.db))}
}

// Quote makes a name safe to use in SQL.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Fold gives the form in which SQLite compares names: it ignores the case of ASCII letters only.
func Fold(name string) string {
	folded := []byte(name)
	for i, b := range folded {
		if 'A' <= b && b <= 'Z' {
			folded[i] = b + 'a' - 'A'
		}
	}
	return string(folded)
}

// Reserved reports whether a name belongs to Tideline's or SQLite's own tables.
func Reserved(name string) bool {
	name = Fold(name)
	return name == "tmp_replication_state" || strings.HasPrefix(name, "_tideline_") || strings.HasPrefix(name, "sqlite_")
}

func pointerAt(address uintptr) uintptr { return libc.AtomicLoadPUintptr(address) }

func outOfMemory(size int) error {
	return &Error{Code: lib.SQLITE_NOMEM, Message: fmt.Sprintf("out of memory for %d bytes", size)}
}

// configure sets one of the connection's SQLITE_DBCONFIG flags.
func (c *Conn) configure(flag, value int32) {
	arguments := libc.NewVaList(value, uintptr(0))
	defer libc.Xfree(c.tls, arguments)
	lib.Xsqlite3_db_config(c.tls, c.db, flag, arguments)
}
