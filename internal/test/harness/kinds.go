package harness

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// Kind is a kind of source, with the little SQL that the suite cannot write portably.
type Kind struct {
	Name               string
	Open               func(testbed.T) *testbed.Database
	BlobType, BlobForm string
}

func (k Kind) Rename(table, from, to, columnType string) string {
	if k.Name == "MySQL57" {
		return fmt.Sprintf("ALTER TABLE %s CHANGE %s %s %s", table, from, to, columnType)
	}
	return fmt.Sprintf("ALTER TABLE %s RENAME COLUMN %s TO %s", table, from, to)
}

var EveryKind = slices.Concat(MySQLKinds, PostgresKinds, SQLiteFamily)

var ConformingKinds = slices.Concat(EveryKind, LoggedKinds)

func OnEach(t *testing.T, kinds []Kind, test func(*testing.T, Kind, *testbed.Database)) {
	t.Parallel()
	for _, k := range kinds {
		t.Run(k.Name, func(t *testing.T) {
			t.Parallel()
			test(t, k, k.Open(t))
		})
	}
}

var LoggedKinds = []Kind{
	{"PostgreSQL log", testbed.LoggedPostgres, "bytea", `'\x%s'`},
	{"PostgreSQL12 log", testbed.LoggedPostgres12, "bytea", `'\x%s'`},
	{"PostgreSQL18 log", testbed.LoggedPostgres18, "bytea", `'\x%s'`},
}

var MySQLKinds = []Kind{
	{"MariaDB", testbed.MariaDB, "blob", "x'%s'"},
	{"MySQL57", testbed.MySQL57, "blob", "x'%s'"},
	{"MySQL84", testbed.MySQL84, "blob", "x'%s'"},
}

// OnEachMySQL runs a test on a server of its own of each version.
func OnEachMySQL(t *testing.T, test func(t *testing.T, version string, server *testbed.MySQLServer), options ...string) {
	t.Parallel()
	for _, version := range []string{"mariadb", "mysql-5.7", "mysql-8.4"} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			test(t, version, testbed.StartMySQL(t, version, options...))
		})
	}
}

var PostgresKinds = []Kind{
	{"PostgreSQL", testbed.Postgres, "bytea", `'\x%s'`},
	{"PostgreSQL12", testbed.Postgres12, "bytea", `'\x%s'`},
	{"PostgreSQL18", testbed.Postgres18, "bytea", `'\x%s'`},
	{"Hyperdrive", testbed.Hyperdrive, "bytea", `'\x%s'`},
}

var SQLiteFamily = []Kind{
	{"SQLite", testbed.SQLite, "blob", "x'%s'"},
	{"sqld", testbed.Sqld, "blob", "x'%s'"},
	{"D1", testbed.D1, "blob", "x'%s'"},
	{"StarbaseDB", testbed.Starbase, "blob", "x'%s'"},
}
