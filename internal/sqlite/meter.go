package sqlite

import (
	"unsafe"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"
)

// SQLite's own routines, which those below stand in front of.
var (
	systemMalloc  func(*libc.TLS, int32) uintptr
	systemFree    func(*libc.TLS, uintptr)
	systemRealloc func(*libc.TLS, uintptr, int32) uintptr
	systemSize    func(*libc.TLS, uintptr) int32
	systemWrite   func(tls *libc.TLS, file int32, data, size uintptr, offset int64) int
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
	wrapWrites(tls)
}

// wrapWrites counts what a connection writes, since SQLite has no limit on its temporary files.
func wrapWrites(tls *libc.TLS) {
	at := lib.Xsqlite3_vfs_find(tls, 0)
	vfs := (*lib.Tsqlite3_vfs)(unsafe.Pointer(&libc.GoBytes(at, int(unsafe.Sizeof(lib.Tsqlite3_vfs{})))[0]))
	get := *(*func(*libc.TLS, uintptr, uintptr) uintptr)(unsafe.Pointer(&vfs.FxGetSystemCall))
	set := *(*func(*libc.TLS, uintptr, uintptr, uintptr) int32)(unsafe.Pointer(&vfs.FxSetSystemCall))
	name, _ := libc.CString("pwrite")
	defer libc.Xfree(tls, name)
	if call := get(tls, at, name); call != 0 {
		wrap(&call, &systemWrite, write)
		set(tls, at, name, call)
	}
}

func write(tls *libc.TLS, file int32, data, size uintptr, offset int64) int {
	if g := guardOf(tls); g != nil && g.rules.MaxSpill > 0 {
		g.spilled += int64(size)
	}
	return systemWrite(tls, file, data, size, offset)
}

func wrap[F any](slot *uintptr, original *F, replacement F) {
	*(*uintptr)(unsafe.Pointer(original)) = *slot
	*slot = callback(replacement)
}

// callback turns a declared function, never a closure, into the pointer that translated C code calls.
func callback[F any](function F) uintptr { return *(*uintptr)(unsafe.Pointer(&function)) }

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
