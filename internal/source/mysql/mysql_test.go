package mysql_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestMySQLStoredValues(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, testMySQLStoredValues)
}

func testMySQLStoredValues(t *testing.T, _ harness.Kind, db *testbed.Database) {
	db.Exec(`SET sql_mode = '';
		CREATE TABLE n (id bigint unsigned PRIMARY KEY, flag tinyint(1), bits bit(64), y year, d decimal(40,12), cents decimal(20,2) zerofill, f float);
		INSERT INTO n VALUES (5, -7, b'101', 2024, 0.25, 12.5, 0.1), (9223372036854775808, 0, 18446744073709551615, NULL, 7, NULL, 16777216),
			(9223372036854775809, NULL, NULL, NULL, 1234567890123456789012.000000000001, NULL, NULL);
		CREATE TABLE s (id int PRIMARY KEY, western char(9) CHARACTER SET latin1, cyrillic text CHARACTER SET cp1251, nul text, raw binary(3), tags set('a', 'b'), j json);
		INSERT INTO s VALUES (1, 'café €', 'мир', concat('a', char(0), 'b'), x'80', 'b,a', '{"n": 12345678901234567890}');
		CREATE TABLE w (id int PRIMARY KEY, wall datetime(6), instant timestamp(3) NULL, day date, span time(2));
		INSERT INTO w VALUES (1, '2025-06-01 10:00:00.500000', '2025-06-01 10:00:00', '2025-00-00', '-100:00:00.10'), (2, 0, 0, 0, NULL)`)
	c := harness.Open(t, db.URL, "{pageSize: 1, decimals: exact, tables: [{table: n, cursorColumn: id}, s, {table: w, cursorColumn: wall}]}")
	c.Sync()
	c.Expect("SELECT * FROM n ORDER BY id", `[[5,-7,5,2024,0.25,12.5,0.1],["9223372036854775808",0,"18446744073709551615",null,7,null,16777216.0],`+
		`["9223372036854775809",null,null,null,"1234567890123456789012.000000000001",null,null]]`)
	c.Expect("SELECT * FROM s", `[[1,"café €","мир","a\u0000b",[128,0,0],"a,b","{\"n\": 12345678901234567890}"]]`)
	c.Expect("SELECT * FROM w ORDER BY id", `[[1,"2025-06-01 10:00:00.500000","2025-06-01 13:30:00","2025-00-00","-100:00:00.100000"],`+
		`[2,"0000-00-00 00:00:00.000000","0000-00-00 00:00:00.000","0000-00-00",null]]`)
}

func TestMySQLKeysThatSortTheirOwnWay(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ column, values, change string }{
		"case-insensitive": {"varchar(9) COLLATE utf8mb4_general_ci", `('owl'), ('Pig'), ('élan'), ('Zebu'), ('a\\b'), ('it''s')`, "UPDATE k SET k = 'OWL' WHERE k = 'owl'"},
		"latin1":           {"varchar(9) CHARACTER SET latin1", "('ä'), ('z'), ('Å'), ('b')", "UPDATE k SET k = 'ö' WHERE k = 'b'"},
		"enum":             {"enum('zulu', 'alpha', 'Mike', 'é')", "('zulu'), ('alpha'), ('é')", "UPDATE k SET k = 'Mike' WHERE k = 'zulu'"},
		"uuid":             {"uuid", "('f0000000-0000-1000-8000-000000000001'), ('00000000-0000-1000-8000-000000000002'), ('a0000000-0000-4000-8000-000000000000')", "INSERT INTO k VALUES (uuid())"},
		"float":            {"float", "(0.1), (0.7), (1.3)", "INSERT INTO k VALUES (0.3)"},
		"decimal":          {"decimal(30, 1)", "(10000000000000000000000.1), (10000000000000000000000.2), (-3.5)", "INSERT INTO k VALUES (10000000000000000000000.3)"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.MariaDB(t)
			db.Exec("CREATE TABLE k (k "+c.column+" PRIMARY KEY)", "INSERT INTO k VALUES "+c.values)
			replica := harness.Open(t, db.URL, "pageSize: 1")
			replica.Sync()
			db.Exec(c.change)
			replica.Sync()
			replica.ExpectSame(db, "SELECT * FROM k")
			require.Zero(t, replica.Sync())
		})
	}
}

func TestMySQLDigestNoticesEveryChange(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec(`CREATE TABLE d (id int PRIMARY KEY, a varchar(9), b varchar(9), body longtext, f float);
		INSERT INTO d SELECT seq, 'x', 'y', repeat('z', 200), 1 FROM seq_2_to_20000; INSERT INTO d VALUES (1, 'ab', '', repeat('z', 3000000), 1)`)
	proxy := testbed.NewProxy(t, db.Port)
	c := harness.Open(t, db.Via(proxy.Port), "")
	whole := proxy.Measure(func() { c.Sync() })
	require.Less(t, proxy.Measure(func() { c.Sync() }), whole/200)
	for _, change := range []string{
		"a = 'a', b = 'b'", "a = 'a,b', b = NULL", "a = NULL, b = 'a,b'", "a = 'NULL'", "a = 'null'", "a = 'null '", "a = ''",
		"body = concat(left(body, 2999999), 'y')", "body = NULL", "body = 'NULL'", "f = 1.0000001",
	} {
		db.Exec("UPDATE d SET " + change + " WHERE id = 1")
		require.EqualValues(t, 1, c.Sync(), change)
	}
}

func TestMySQLLateCommits(t *testing.T) {
	t.Parallel()
	// A server of its own, so that no other test's transactions are open.
	server := testbed.StartMariaDB(t)
	for protection, settings := range map[string]string{"lookback 5m0s": "", "open transactions": "GRANT PROCESS ON *.* TO "} {
		db := server.Database(t)
		if settings != "" {
			db.Exec(settings + db.Name)
		}
		db.Exec("CREATE TABLE log (id int AUTO_INCREMENT PRIMARY KEY)", "INSERT INTO log VALUES (), ()")
		c := harness.Open(t, db.URL, "tables: [{table: log, cursorColumn: id}]")
		c.Sync()
		late := db.Connect()
		late.Exec("BEGIN", "INSERT INTO log VALUES ()")
		for range 3 {
			db.Exec("INSERT INTO log VALUES ()")
			require.EqualValues(t, 1, c.Sync())
		}
		late.Exec("COMMIT")
		require.EqualValues(t, 1, c.Sync())
		c.ExpectSame(db, "SELECT * FROM log")
		require.Equal(t, protection, c.Status("log").Protection)
	}
}

func TestMySQLALostColumnGrantIsNoDroppedColumn(t *testing.T) {
	t.Parallel()
	db := testbed.MariaDB(t)
	db.Exec("CREATE TABLE pay (id int PRIMARY KEY, amount int)", "INSERT INTO pay VALUES (1, 5)")
	c := harness.Open(t, db.URL, "tables: [pay]")
	c.Sync()
	db.Exec("REVOKE SELECT ON "+db.Name+".* FROM "+db.Name, "GRANT SELECT (id) ON pay TO "+db.Name)
	c.Restart(db.URL, "tables: [pay]")
	c.SyncFails("denied columns.*grant")
	c.Expect("SELECT * FROM pay", "[[1,5]]")
	c.Restart(db.URL, "tables: [{table: pay, columns: [id]}]")
	c.Sync()
	c.Expect("SELECT * FROM pay", "[[1]]")
}

func TestMySQLOverTLS(t *testing.T) {
	t.Parallel()
	certificate, key := testbed.Certificate(t)
	db := testbed.StartMariaDB(t, "--ssl-cert="+certificate, "--ssl-key="+key).Database(t)
	db.Exec("CREATE TABLE one AS SELECT 1 AS n", "ALTER USER "+db.Name+" REQUIRE SSL")
	require.EqualValues(t, 1, harness.Open(t, db.URL+"?ssl-ca="+certificate, "").Sync())
	require.EqualValues(t, 1, harness.Open(t, db.URL, "").Sync())
	harness.Open(t, db.URL+"?tls=true", "").SyncFails("not trusted.*ssl-ca")
	harness.Open(t, db.URL+"?tls=false", "").SyncFails("denied")
}

func TestMySQLVerifiesAnAuthorityWithoutTheHostsName(t *testing.T) {
	t.Parallel()
	// The certificate that MySQL 8 makes for itself names no host.
	server := testbed.StartMySQL(t, "mysql-8.4")
	db := server.Database(t)
	db.Exec("CREATE TABLE one AS SELECT 1 AS n")
	other, _ := testbed.Certificate(t)
	require.EqualValues(t, 1, harness.Open(t, db.URL+"?ssl-mode=VERIFY_CA&ssl-ca="+server.Data+"/ca.pem", "").Sync())
	for _, options := range []string{"VERIFY_CA&ssl-ca=" + other, "VERIFY_CA", "VERIFY_IDENTITY&ssl-ca=" + server.Data + "/ca.pem"} {
		harness.Open(t, db.URL+"?ssl-mode="+options, "").SyncFails("not trusted")
	}
}

func TestMySQLAnInvisibleIndexServesNoCursor(t *testing.T) {
	harness.OnEach(t, []harness.Kind{harness.MySQLKinds[0], harness.MySQLKinds[2]}, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE log (id int PRIMARY KEY, n int NOT NULL, UNIQUE KEY by_n (n))")
		indexOnN := func() source.Index {
			indexes := harness.Describe(t, openMySQL(t, db.URL), "log").Indexes
			return indexes[slices.IndexFunc(indexes, func(i source.Index) bool { return !i.Primary })]
		}
		require.True(t, indexOnN().Serves("n"))
		db.Exec("ALTER TABLE log ALTER INDEX by_n " + map[string]string{"MariaDB": "IGNORED", "MySQL84": "INVISIBLE"}[k.Name])
		require.False(t, indexOnN().Serves("n"))
		require.True(t, indexOnN().Unique)
	})
}

func TestMySQLAViewsComputedKeyHasTheCollationOfItsMaker(t *testing.T) {
	harness.OnEach(t, harness.MySQLKinds, func(t *testing.T, _ harness.Kind, db *testbed.Database) {
		db.Exec("CREATE TABLE orders (id int PRIMARY KEY)", "INSERT INTO orders VALUES (1), (2), (3)")
		for i, names := range []string{"utf8mb4 COLLATE utf8mb4_unicode_ci", "utf8mb4 COLLATE utf8mb4_bin", "utf8", "latin1"} {
			name := fmt.Sprint("search", i)
			db.Exec("SET NAMES "+names, "CREATE VIEW "+name+" AS SELECT CONCAT(ELT(1 + id % 2, 'a', 'B'), id) AS ref, id FROM orders")
			c := harness.Open(t, db.URL, "{pageSize: 2, tables: [{table: "+name+", primaryKey: ref}, {table: "+name+", destTable: followed, primaryKey: id, cursorColumn: ref}]}")
			c.Sync()
			db.Exec(fmt.Sprintf("INSERT INTO orders VALUES (%d)", 4+i))
			c.Sync()
			c.ExpectSame(db, "SELECT * FROM "+name)
		}
	})
}
