// Package query runs users' read-only SQL on the replica, and writes the result in StarbaseDB's format.
package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Limits on queries. sharedMemory covers SQLite's work and the results of all queries together.
const (
	maxResultBytes = 32 << 20
	maxMemory      = 100 << 20
	sharedMemory   = 160 << 20
	maxSpill       = 1 << 30
	maxDuration    = 30 * time.Second
	connections    = 16
)

// Error is a query that was wrong, refused or over a limit.
type Error struct {
	message string
	// MissingTable is set if the query names a table that the file lacks.
	MissingTable string
}

func (e *Error) Error() string { return e.message }

func errorf(format string, args ...any) error { return &Error{message: fmt.Sprintf(format, args...)} }

// The limits that a smaller query may keep to.
var (
	ErrTooSlow  = errorf("the query ran past the limit of 30 s; narrow it, or use an indexed column")
	ErrTooLarge = errorf("the result, or a value in it, is over the limit of 32 MiB; add a LIMIT, or select less")
)

var (
	errTooHungry   = errorf("the query is over the limit on memory: 100 MiB for one, 160 MiB for all at once; select less, or try again")
	errTooMuchDisk = errorf("the query is over the limit of 1 GiB of temporary files, or their disk is full; sort or group less")
	errReadOnly    = errorf("not authorized: the replica is read-only; send a SELECT, and make changes at the source")
)

// Request is one statement, or several that share a snapshot.
type Request struct {
	Statements []Statement
	// Transaction makes the result a list, with an entry for each statement.
	Transaction bool
	// Raw gives columns and arrays instead of objects.
	Raw bool
	// Admin may read Tideline's own tables too.
	Admin bool
}

// Reader runs queries. They never wait for the writer.
type Reader struct {
	file *replica.Replica
	// unreadable has, by folded name, why no token may read some tables.
	unreadable func() map[string]error
	pool       *sqlite.Pool
	memory     *sqlite.Budget
	timeout    time.Duration
	spill      int64
	// catalog is the one that was last read.
	catalog atomic.Pointer[catalog]
}

// NewReader opens connections as queries need them.
func NewReader(file *replica.Replica, unreadable func() map[string]error) *Reader {
	return &Reader{
		file:       file,
		unreadable: unreadable,
		pool:       sqlite.NewPool(file.Path(), connections),
		memory:     &sqlite.Budget{Limit: sharedMemory},
		timeout:    maxDuration,
		spill:      maxSpill,
	}
}

// Close closes the idle connections.
func (r *Reader) Close() { r.pool.CloseIdle() }

// Run answers a request. Before any row is read it passes the replicated tables that the request names to
// beforeRead, which may refuse. It calls beforeRead again if more tables came to light while rows were read.
func (r *Reader) Run(ctx context.Context, request Request, beforeRead func(tables []string) error) (*Result, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, r.timeout, ErrTooSlow)
	defer cancel()
	result := &Result{memory: r.memory}
	a := &authorizer{file: r.file, admin: request.Admin, unreadable: r.unreadable()}
	err := r.pool.Use(ctx, func(conn *sqlite.Conn) error {
		return conn.Transaction("BEGIN", func() error {
			var err error
			a.catalog, err = r.catalogOf(conn)
			if err != nil {
				return err
			}
			rules := sqlite.Rules{
				Allow:     a.allow,
				Memory:    r.memory,
				MaxMemory: maxMemory,
				MaxBytes:  maxResultBytes,
				MaxSpill:  r.spill,
			}
			err = conn.Confined(rules, func() error { return run(conn, a, request, result, beforeRead) })
			if err != nil {
				return err
			}
			return r.file.CheckWhole(conn, a.tables)
		})
	})
	var failure *sqlite.Error
	switch {
	case err == nil:
		return result, nil
	case a.refusal != nil:
		err = a.refusal
	case errors.Is(err, sqlite.ErrTooBig):
		err = ErrTooLarge
	case errors.Is(err, sqlite.ErrNoMemory):
		err = errTooHungry
	case errors.Is(err, sqlite.ErrFull):
		err = errTooMuchDisk
	case errors.Is(err, sqlite.ErrCorrupt), errors.Is(err, sqlite.ErrNotADB):
		err = r.file.Explain(err)
	case errors.Is(err, sqlite.ErrIO), errors.Is(err, sqlite.ErrCannotOpen):
	case sqlite.MissingTable(err) != "":
		err = r.explainMissing(err, a.tables, beforeRead)
	case errors.As(err, &failure), errors.Is(err, sqlite.ErrManyStatements), errors.Is(err, sqlite.ErrNoStatement):
		err = errorf("%v", err)
	}
	result.Release()
	return nil, err
}

// explainMissing counts a table whose first copy is under way as one that the request reads.
func (r *Reader) explainMissing(err error, read []string, beforeRead func([]string) error) error {
	name := sqlite.MissingTable(err)
	table, known := r.file.Table(name)
	if !known || table.Stopped {
		return &Error{message: err.Error(), MissingTable: name}
	}
	return cmp.Or(beforeRead(include(read, sqlite.Fold(name))), error(replica.NotWholeError{Table: table.Name()}))
}

func run(conn *sqlite.Conn, a *authorizer, request Request, result *Result, beforeRead func([]string) error) error {
	var statements []*sqlite.Stmt
	defer func() {
		for _, stmt := range statements {
			if stmt != nil {
				stmt.Close()
			}
		}
	}()
	for _, s := range request.Statements {
		stmt, err := conn.Prepare(s.SQL)
		if err != nil {
			return err
		}
		// VACUUM is the one write that SQLite does not put to the authorizer.
		statements = append(statements, stmt)
		if !stmt.ReadsOnly() {
			return errReadOnly
		}
		if err := a.checkOpened(conn, stmt, s.SQL); err != nil {
			return err
		}
	}
	if err := a.checkIndexed(conn); err != nil {
		return err
	}
	if err := beforeRead(a.tables); err != nil {
		return err
	}
	announced := len(a.tables)
	err := result.list(request.Transaction, len(statements), func(i int) error {
		defer func() {
			statements[i].Close()
			statements[i] = nil
		}()
		args, err := request.Statements[i].bind(statements[i].Parameters())
		if err != nil {
			return err
		}
		return result.statement(statements[i], args, request.Raw)
	})
	if err != nil {
		return err
	}
	// A full-text table compiles statements of its own as it runs. No row has left the process yet.
	if err := a.checkIndexed(conn); err != nil || len(a.tables) == announced {
		return err
	}
	return beforeRead(a.tables)
}
