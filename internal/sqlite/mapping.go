package sqlite

import (
	"fmt"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// Mapping appends to a row the one value that it makes of another. It must not use the connection.
type Mapping func(row.Row, row.Value) row.Row

const mapFunction = "_tideline_map"

// AllowMappings must come before Map, while no statement runs.
func (c *Conn) AllowMappings() error { return c.addFunction(mapFunction, 2, callback(mapValue), 0, 0) }

// Map returns a function that writes SQL for what a mapping makes of an expression. That SQL is valid until the
// Transaction under way ends.
func (c *Conn) Map(mapping Mapping) func(expr string) string {
	g := c.guard()
	number := len(g.mappings)
	g.mappings = append(g.mappings, mapping)
	return func(expr string) string { return fmt.Sprintf("%s(%d, %s)", mapFunction, number, expr) }
}

// transient is SQLITE_TRANSIENT, which has SQLite copy a result.
const transient = ^uintptr(0)

func mapValue(tls *libc.TLS, call uintptr, _ int32, arguments uintptr) {
	g := guardOf(tls)
	number := lib.Xsqlite3_value_int64(tls, pointerAt(arguments))
	encoded, ok := appendValue(tls, g.mapped[:0], pointerAt(arguments+8))
	if !ok {
		lib.Xsqlite3_result_error_nomem(tls, call)
		return
	}
	argument, _ := encoded.Next()
	g.mapped = g.mappings[number](encoded, argument)
	switch v, _ := g.mapped[len(encoded):].Next(); v.Class {
	case row.Null:
	case row.Integer:
		lib.Xsqlite3_result_int64(tls, call, v.Int)
	case row.Real:
		lib.Xsqlite3_result_double(tls, call, v.Real)
	default:
		result := lib.Xsqlite3_result_blob
		if v.Class == row.Text {
			result = lib.Xsqlite3_result_text
		}
		// A NULL pointer would make an empty value NULL.
		size := len(v.Bytes) + 1
		at := tls.Alloc(size)
		defer tls.Free(size)
		copy(libc.GoBytes(at, size), v.Bytes)
		result(tls, call, at, int32(len(v.Bytes)), transient)
	}
}
