package sqlite

import (
	"slices"

	"modernc.org/libc"
	lib "modernc.org/sqlite/lib"

	"github.com/tideline-sync/tideline/internal/row"
)

// QueryWithoutCollations is Query for a database that names collations which only its application has.
//
// SQLite refuses to open an index whose collation it lacks, even to count or scan it. Here each such collation has a
// stand-in, which fails the query if it is ever asked to compare two values: no order is guessed.
func (c *Conn) QueryWithoutCollations(sql string, each func(row.Row) error) error {
	lib.Xsqlite3_collation_needed(c.tls, c.db, 0, callback(addStandIn))
	compared := func() bool { return lib.Xsqlite3_is_interrupted(c.tls, c.db) != 0 }
	missing := &Error{Code: lib.SQLITE_ERROR, Message: "no such collation sequence: the query needs one that only the application has"}
	err := c.Query(sql, nil, func(r row.Row) error {
		if compared() {
			return missing
		}
		return each(r)
	})
	if compared() {
		return missing
	}
	return err
}

func addStandIn(tls *libc.TLS, _, db uintptr, _ int32, name uintptr) {
	// For a UTF-16 file SQLite also asks for the collations that it has in UTF-8, and then converts the text for those.
	if slices.Contains([]string{"binary", "nocase", "rtrim"}, Fold(libc.GoString(name))) {
		return
	}
	lib.Xsqlite3_create_collation(tls, db, name, lib.SQLITE_UTF8, db, callback(refuseToCompare))
}

func refuseToCompare(tls *libc.TLS, db uintptr, _ int32, _ uintptr, _ int32, _ uintptr) int32 {
	lib.Xsqlite3_interrupt(tls, db)
	return 0
}
