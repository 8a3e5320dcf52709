package harness

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/postgres"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const (
	BothSums   = "SELECT (SELECT sum(v) FROM a), (SELECT sum(v) FROM b)"
	Consistent = "consistent: true"
)

func CreatePair(db *testbed.Database) {
	for _, table := range []string{"a", "b"} {
		db.Exec("CREATE TABLE "+table+" (id int PRIMARY KEY, v int)", "INSERT INTO "+table+" VALUES (1, 1)")
	}
}

func AddToPair(db *testbed.Database) { db.Exec("UPDATE a SET v = v + 1", "UPDATE b SET v = v + 1") }

// WatchedPair is a replica of createPair, in which a probe has found table a unchanged.
func WatchedPair(t *testing.T, db *testbed.Database) *Replica {
	CreatePair(db)
	c := Open(t, db.URL, "")
	c.Sync()
	c.Settle("a")
	return c
}

// MainKinds has one source of each dialect.
var (
	ServerKinds = []Kind{{Name: "PostgreSQL", Open: testbed.Postgres}, {Name: "MariaDB", Open: testbed.MariaDB}}
	MainKinds   = slices.Concat(ServerKinds, []Kind{{Name: "SQLite", Open: testbed.SQLite}})
)

const CreateEvent = "CREATE TABLE event (id int PRIMARY KEY, rev int NOT NULL, note varchar(20))"

// Following returns the settings for the table event, with more keys for its entry.
func Following(more string) string {
	return "{lookback: 0s, pageSize: 4, tables: [{table: event, cursorColumn: rev, " + more + "}]}"
}

// Later returns a moment that is well after all that has happened so far, and that has passed. Its millisecond is
// over too, since the file stores times in whole ones.
func Later(t *testing.T) time.Time {
	moment := time.Now().Add(500 * time.Millisecond)
	testbed.Wait(t, "time to pass", func() bool { return time.Since(moment) > time.Millisecond })
	return moment
}

// RowsReadInMariaDB counts those of the table item.
func RowsReadInMariaDB(t *testing.T, db *testbed.Database) int {
	rows, err := strconv.Atoi(db.Exec("SELECT COALESCE(sum(ROWS_READ), 0) FROM information_schema.TABLE_STATISTICS " +
		"WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = 'item'")[0][0])
	require.NoError(t, err)
	return rows
}

// OwnPostgres has no other sessions. One that is just starting shows no database yet, so a poll waits for it. When a
// transaction ends in any database, a pass sends again the rows that were written since it began.
func OwnPostgres(t testbed.T) *testbed.Database {
	return testbed.StartPostgres(t, "autovacuum=off").Database(t)
}

// OnOwnServers runs a test where no other test's transactions are open, in a zone given as hours east of UTC.
func OnOwnServers(t *testing.T, hours int, test func(t *testing.T, db *testbed.Database, zoneless string)) {
	t.Run(fmt.Sprint("Postgres", hours), func(t *testing.T) {
		t.Parallel()
		db := OwnPostgres(t)
		zone := fmt.Sprintf("SET timezone = 'Etc/GMT%+d'", -hours)
		db.Exec("ALTER DATABASE "+db.Name+" "+zone, zone)
		test(t, db, "timestamp")
	})
	t.Run(fmt.Sprint("MariaDB", hours), func(t *testing.T) {
		t.Parallel()
		db := testbed.StartMariaDB(t, fmt.Sprintf("--default-time-zone=%+03d:00", hours)).Database(t)
		db.Exec("GRANT PROCESS ON *.* TO " + db.Name)
		test(t, db, "datetime(6)")
	})
}

const (
	StampedLog = `CREATE TABLE log (id serial PRIMARY KEY, at timestamptz DEFAULT now(), v text DEFAULT repeat('v', 100));
		CREATE INDEX ON log (at); INSERT INTO log DEFAULT VALUES`
	FollowBoth = "tables: [{table: log, cursorColumn: at}, {table: log, destTable: by_id, cursorColumn: id}]"
	AddRow     = "INSERT INTO log DEFAULT VALUES"
)

func OpenPostgres(t *testing.T, url string) *postgres.Source {
	s, err := postgres.Open(url, "", source.Connections)
	require.NoError(t, err)
	t.Cleanup(s.CloseIdle)
	return s
}

func Describe(t *testing.T, s source.Source, name string) *source.Table {
	t.Helper()
	table, err := s.Describe(ctx, name)
	require.NoError(t, err)
	return table
}

func AwaitBlocked(t testbed.T, db *testbed.Database, table string) {
	testbed.Wait(t, "a reader of "+table, func() bool {
		return len(db.Exec("SELECT 1 FROM pg_locks WHERE relation = '"+table+"'::regclass AND NOT granted "+
			"AND database = (SELECT oid FROM pg_database WHERE datname = current_database())")) > 0
	})
}

const (
	Planted       = "PLANTED"
	WithSecretSQL = "SELECT m.name FROM sqlite_schema m, pragma_table_info(m.name) c WHERE m.type = 'table' AND c.name LIKE 'secret%'"
)

func CountPlanted(t testbed.T, pattern string) (count int) {
	files, err := filepath.Glob(pattern)
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		// Closing a descriptor of the file would drop this process's locks on it.
		count += strings.Count(testbed.Run(t, exec.Command("cat", file)), Planted)
	}
	return count
}

// AroundReads has a function around each read of a source.
type AroundReads struct {
	source.Source
	Around func(read func(each func(row.Row) error) error, query source.Query, each func(row.Row) error) error
}

func (s AroundReads) Read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	return s.Around(func(each func(row.Row) error) error { return s.Source.Read(ctx, query, each) }, query, each)
}

func LockFile(t *testing.T, path string) (unlock func()) {
	conn, err := sqlite.Open(path, sqlite.ReadWrite)
	require.NoError(t, err)
	require.NoError(t, conn.Exec("BEGIN EXCLUSIVE"))
	return conn.Close
}

func CreateMemberships(db *testbed.Database) {
	db.Exec("CREATE TABLE accounts (id int PRIMARY KEY)",
		"CREATE TABLE users (id int PRIMARY KEY, invited_by int, note varchar(20), FOREIGN KEY (invited_by) REFERENCES users (id))",
		`CREATE TABLE memberships (account int, member int, PRIMARY KEY (account, member),
			FOREIGN KEY (account) REFERENCES accounts (id), FOREIGN KEY (member) REFERENCES users (id))`,
		"CREATE TABLE settings (owner int PRIMARY KEY, FOREIGN KEY (owner) REFERENCES users (id))",
		"CREATE TABLE sessions (id int PRIMARY KEY, owner int NOT NULL, FOREIGN KEY (owner) REFERENCES users (id))",
		"CREATE TABLE exports (id int PRIMARY KEY, tenant int NOT NULL)",
		"INSERT INTO accounts VALUES (7), (8)", "INSERT INTO users VALUES (1, NULL, ''), (2, 1, ''), (3, NULL, ''), (4, 2, '"+Planted+"')",
		"INSERT INTO memberships VALUES (7, 2), (7, 3), (8, 3), (8, 4)", "INSERT INTO settings VALUES (2), (4)",
		"INSERT INTO sessions VALUES (1, 2)", "INSERT INTO exports VALUES (1, 7), (2, 8)")
}

const (
	ByMembership  = `table: accounts, referenced: [users], via: {settings: owner, exports: tenant -> accounts}`
	MembershipIDs = `SELECT (SELECT group_concat(id ORDER BY id) FROM users), (SELECT group_concat(owner ORDER BY owner) FROM settings),
		(SELECT group_concat(id) FROM exports)`
)

// WatchAfterRestart leaves InnoDB with no update time for any table.
func WatchAfterRestart(t *testing.T, server *testbed.MySQLServer, db *testbed.Database, tables ...string) *Replica {
	server.Stop()
	server.Start()
	c := Open(t, db.URL, "tables: ["+strings.Join(tables, ", ")+"]")
	c.Sync()
	c.Settle(tables[0])
	return c
}
