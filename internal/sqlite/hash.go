package sqlite

import (
	"sync"

	"github.com/zeebo/xxh3"
	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// These SQL functions let a hub compare rows without sending them. Replicas store their results, so those must not change.
const (
	// HashFunction is the XXH3 of its arguments as a row.Row: what a replica computes of a row that it has been sent.
	HashFunction = "tideline_hash"
	// SumFunction is an aggregate of integers that wraps around, where sum would fail.
	SumFunction = "tideline_sum"
	// MaxArguments is the most that a function takes.
	MaxArguments = lib.SQLITE_MAX_FUNCTION_ARG
)

func (c *Conn) addHashFunctions() error {
	if err := c.addFunction(HashFunction, -1, callback(hashValues), 0, 0); err != nil {
		return err
	}
	return c.addFunction(SumFunction, 1, 0, callback(addToSum), callback(finishSum))
}

func (c *Conn) addFunction(name string, arguments int32, scalar, step, final uintptr) error {
	text, err := libc.CString(name)
	if err != nil {
		return err
	}
	defer libc.Xfree(c.tls, text)
	const flags = lib.SQLITE_UTF8 | lib.SQLITE_DETERMINISTIC | lib.SQLITE_DIRECTONLY
	return c.check(lib.Xsqlite3_create_function_v2(c.tls, c.db, text, arguments, flags, 0, scalar, step, final, 0))
}

// hashBufferBytes bounds what is gathered before it is hashed, but for one long value.
const hashBufferBytes = 64 << 10

var hashBuffers = sync.Pool{New: func() any { return new(make(row.Row, 0, hashBufferBytes)) }}

func hashValues(tls *libc.TLS, call uintptr, count int32, arguments uintptr) {
	buffer := hashBuffers.Get().(*row.Row)
	defer hashBuffers.Put(buffer)
	values := *buffer
	var long *xxh3.Hasher
	for i := range uintptr(count) {
		var ok bool
		if values, ok = appendValue(tls, values, pointerAt(arguments+8*i)); !ok {
			lib.Xsqlite3_result_error_nomem(tls, call)
			return
		}
		if long == nil && len(values) > hashBufferBytes {
			long = xxh3.New()
		}
		if long != nil {
			_, _ = long.Write(values) // It never fails.
			values = values[:0]
		}
	}
	hash := xxh3.Hash(values)
	if long != nil {
		hash = long.Sum64()
	}
	lib.Xsqlite3_result_int64(tls, call, int64(hash))
}

func addToSum(tls *libc.TLS, call uintptr, _ int32, arguments uintptr) {
	sum := lib.Xsqlite3_aggregate_context(tls, call, 8)
	if sum == 0 {
		lib.Xsqlite3_result_error_nomem(tls, call)
		return
	}
	libc.AssignAddPtrInt64(sum, lib.Xsqlite3_value_int64(tls, pointerAt(arguments)))
}

// finishSum leaves the result NULL if there was no row.
func finishSum(tls *libc.TLS, call uintptr) {
	if sum := lib.Xsqlite3_aggregate_context(tls, call, 0); sum != 0 {
		lib.Xsqlite3_result_int64(tls, call, libc.AtomicLoadPInt64(sum))
	}
}
