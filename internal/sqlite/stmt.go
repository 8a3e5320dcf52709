package sqlite

import (
	"errors"
	"strings"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// Stmt is a prepared statement.
type Stmt struct {
	conn   *Conn
	handle uintptr

	// args is libc memory holding the bound values, which SQLite reads in place.
	args     uintptr
	argsSize int
	result   row.Row
}

// Prepare compiles exactly one statement.
func (c *Conn) Prepare(sql string) (*Stmt, error) {
	if strings.ContainsRune(sql, 0) {
		return nil, &Error{Code: lib.SQLITE_ERROR, Message: "the SQL holds a NUL character: pass such text as a parameter"}
	}
	text, err := libc.CString(sql)
	if err != nil {
		return nil, err
	}
	defer libc.Xfree(c.tls, text)
	handle, tail, err := c.compile(text)
	if err != nil {
		return nil, err
	}
	if handle == 0 {
		return nil, ErrNoStatement
	}
	if tail < text+uintptr(len(sql)) {
		if second, _, err := c.compile(tail); second != 0 || err != nil {
			lib.Xsqlite3_finalize(c.tls, second)
			lib.Xsqlite3_finalize(c.tls, handle)
			return nil, ErrManyStatements
		}
	}
	return &Stmt{conn: c, handle: handle}, nil
}

func (c *Conn) compile(text uintptr) (handle, tail uintptr, err error) {
	out := c.tls.Alloc(16)
	defer c.tls.Free(16)
	err = c.check(lib.Xsqlite3_prepare_v3(c.tls, c.db, text, -1, 0, out, out+8))
	return pointerAt(out), pointerAt(out + 8), err
}

// Close frees the statement.
func (s *Stmt) Close() {
	lib.Xsqlite3_finalize(s.conn.tls, s.handle)
	libc.Xfree(s.conn.tls, s.args)
}

// Columns names the result's columns.
func (s *Stmt) Columns() []string {
	names := make([]string, lib.Xsqlite3_column_count(s.conn.tls, s.handle))
	for i := range names {
		names[i] = libc.GoString(lib.Xsqlite3_column_name(s.conn.tls, s.handle, int32(i)))
	}
	return names
}

// Parameters names the statement's parameters, with their prefix. A bare ? has no name.
func (s *Stmt) Parameters() []string {
	names := make([]string, lib.Xsqlite3_bind_parameter_count(s.conn.tls, s.handle))
	for i := range names {
		names[i] = libc.GoString(lib.Xsqlite3_bind_parameter_name(s.conn.tls, s.handle, int32(i+1)))
	}
	return names
}

// ReadsOnly reports that the statement changes no file.
func (s *Stmt) ReadsOnly() bool { return lib.Xsqlite3_stmt_readonly(s.conn.tls, s.handle) != 0 }

// RootPages lists the tables and indexes that the statement opens, by their rootpage in sqlite_schema.
func (s *Stmt) RootPages() (pages []int64, err error) {
	tls := s.conn.tls
	if lib.Xsqlite3_stmt_isexplain(tls, s.handle) != 0 {
		return nil, nil
	}
	if err := s.conn.check(lib.Xsqlite3_stmt_explain(tls, s.handle, 1)); err != nil {
		return nil, err
	}
	err = s.Run(row.Of(make([]any, len(s.Parameters()))...), func(instruction row.Row) error {
		if v := instruction.Values(); v[1].String() == "OpenRead" || v[1].String() == "ReopenIdx" {
			pages = append(pages, v[3].Int)
		}
		return nil
	})
	return pages, errors.Join(err, s.conn.check(lib.Xsqlite3_stmt_explain(tls, s.handle, 0)))
}

// Run binds one value of args to each parameter and runs the statement to its end.
// each may be nil; the row that it gets is valid only during the call.
func (s *Stmt) Run(args row.Row, each func(row.Row) error) error {
	tls := s.conn.tls
	defer lib.Xsqlite3_reset(tls, s.handle)
	if err := s.bind(args); err != nil {
		return err
	}
	for {
		code := lib.Xsqlite3_step(tls, s.handle)
		if code != lib.SQLITE_ROW {
			return s.conn.check(code)
		}
		if each == nil {
			continue
		}
		if err := s.readRow(); err != nil {
			return err
		}
		if err := each(s.result); err != nil {
			return err
		}
	}
}

func (s *Stmt) bind(args row.Row) error {
	tls := s.conn.tls
	if len(args) > s.argsSize {
		libc.Xfree(tls, s.args)
		s.argsSize = len(args) + 4096
		s.args = libc.Xmalloc(tls, libc.Tsize_t(s.argsSize))
		if s.args == 0 {
			s.argsSize = 0
			return outOfMemory(len(args))
		}
	}
	copy(libc.GoBytes(s.args, len(args)), args)
	index := int32(0)
	for rest := args; len(rest) > 0; {
		var v row.Value
		v, rest = rest.Next()
		index++
		at := s.args + uintptr(len(args)-len(rest)-len(v.Bytes))
		size := int32(len(v.Bytes))
		var code int32
		switch v.Class {
		case row.Null:
			code = lib.Xsqlite3_bind_null(tls, s.handle, index)
		case row.Integer:
			code = lib.Xsqlite3_bind_int64(tls, s.handle, index, v.Int)
		case row.Real:
			code = lib.Xsqlite3_bind_double(tls, s.handle, index, v.Real)
		case row.Text:
			code = lib.Xsqlite3_bind_text(tls, s.handle, index, at, size, 0)
		case row.Blob:
			code = lib.Xsqlite3_bind_blob(tls, s.handle, index, at, size, 0)
		}
		if code != lib.SQLITE_OK {
			return s.conn.check(code)
		}
	}
	// A parameter left over from the last run would point at bytes that were just overwritten.
	if index != lib.Xsqlite3_bind_parameter_count(tls, s.handle) {
		return errors.New("too few values for the statement's parameters")
	}
	return nil
}

func (s *Stmt) readRow() error {
	tls := s.conn.tls
	r := s.result[:0]
	for i := range lib.Xsqlite3_column_count(tls, s.handle) {
		switch class := lib.Xsqlite3_column_type(tls, s.handle, i); class {
		case lib.SQLITE_INTEGER:
			r = r.AppendInt(lib.Xsqlite3_column_int64(tls, s.handle, i))
		case lib.SQLITE_FLOAT:
			r = r.AppendReal(lib.Xsqlite3_column_double(tls, s.handle, i))
		case lib.SQLITE_NULL:
			r = r.AppendNull()
		default:
			read := lib.Xsqlite3_column_blob
			add := row.Row.AppendBlob
			if class == lib.SQLITE_TEXT {
				read = lib.Xsqlite3_column_text
				add = row.Row.AppendText
			}
			at := read(tls, s.handle, i)
			if at == 0 && lib.Xsqlite3_errcode(tls, s.conn.db) == lib.SQLITE_NOMEM {
				return s.conn.check(lib.SQLITE_NOMEM)
			}
			size := int(lib.Xsqlite3_column_bytes(tls, s.handle, i))
			if limit := s.conn.rowLimit; limit > 0 && len(r)+size > limit {
				return &Error{Code: lib.SQLITE_TOOBIG, Message: "row too big"}
			}
			r = add(r, libc.GoBytes(at, size))
		}
	}
	s.result = r
	return nil
}
