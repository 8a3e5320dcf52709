package salvage_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replica/salvage"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

const pageSize = 1024

func open(t *testing.T, path string, mode sqlite.Mode) *sqlite.Conn {
	conn, err := sqlite.Open(path, mode)
	require.NoError(t, err)
	t.Cleanup(conn.Close)
	return conn
}

func count(t *testing.T, conn *sqlite.Conn, sql string) int64 {
	n, err := conn.Int(sql)
	require.NoError(t, err)
	return n
}

func salvaged(t *testing.T, path string) (*sqlite.Conn, salvage.Result) {
	to := open(t, path+".new", sqlite.ReadWrite)
	var result salvage.Result
	require.NoError(t, to.Transaction("BEGIN", func() (err error) {
		result, err = salvage.Copy(open(t, path, sqlite.ReadOnly), to)
		return err
	}))
	faults, err := to.Strings("PRAGMA integrity_check")
	require.NoError(t, err)
	require.Equal(t, []string{"ok"}, faults)
	return to, result
}

func TestOnlyTheRowsOfDamagedPagesAreLost(t *testing.T) {
	for seed, id := range []string{"i", "i - 1500", "i * i * 1000003", "(1 << 62) + i * 4194304"} {
		dice := rand.New(rand.NewPCG(uint64(seed), 0))
		path := filepath.Join(t.TempDir(), "damaged.db")
		conn := open(t, path, sqlite.ReadWrite)
		require.NoError(t, conn.ExecAll(fmt.Sprint("PRAGMA page_size = ", pageSize), "CREATE TABLE t (id INTEGER PRIMARY KEY, v TEXT)",
			"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000) INSERT INTO t SELECT "+id+", printf('%040d', i) FROM n",
			"CREATE INDEX by_v ON t (v)"))

		data, err := os.ReadFile(path)
		require.NoError(t, err)
		const tableLeaf = 13
		lost := 0
		for at := pageSize; at < len(data); at += pageSize {
			if page := data[at : at+pageSize]; page[0] == tableLeaf && dice.IntN(25) == 0 {
				lost += int(page[3])<<8 | int(page[4])
				clear(page)
			}
		}
		require.NotZero(t, lost)
		require.NoError(t, os.WriteFile(path, data, 0o600))

		to, result := salvaged(t, path)
		require.Equal(t, []string{"t"}, result.Torn)
		require.EqualValues(t, 3000-lost, count(t, to, "SELECT count(*) FROM t INDEXED BY by_v"), id)
	}
}

func TestASoundFileIsCopiedWithAllItsObjects(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sound.db")
	require.NoError(t, open(t, path, sqlite.ReadWrite).ExecAll(
		"CREATE TABLE doc (rowid TEXT, body, twice AS (body || body))", "INSERT INTO doc (oid, rowid, body) VALUES (42, 'r', 'tide')",
		"CREATE TABLE seen (id INTEGER PRIMARY KEY AUTOINCREMENT)", "INSERT INTO seen VALUES (9)", "DELETE FROM seen",
		"CREATE TABLE pair (a, b, PRIMARY KEY (a)) WITHOUT ROWID", "INSERT INTO pair VALUES (1, x'00')",
		"CREATE TABLE blank (id INTEGER PRIMARY KEY, v)", "INSERT INTO blank VALUES (-1, 0), (0, NULL), (1, NULL)",
		"CREATE VIRTUAL TABLE search USING fts5(body)", "INSERT INTO search VALUES ('high tide')",
		"CREATE VIEW bodies AS SELECT twice FROM doc",
		"CREATE TRIGGER note AFTER INSERT ON doc BEGIN INSERT INTO seen VALUES (NULL); END"))
	to, result := salvaged(t, path)
	require.Equal(t, salvage.Result{}, result)
	require.NoError(t, to.Exec("INSERT INTO doc (body) VALUES ('x')"))
	for sql, want := range map[string]int64{
		"SELECT oid FROM doc WHERE rowid = 'r'":                42,
		"SELECT count(*) FROM blank":                           3,
		"SELECT sum(id) FROM seen":                             10,
		"SELECT a FROM pair WHERE b = x'00'":                   1,
		"SELECT count(*) FROM search('tide')":                  1,
		"SELECT count(*) FROM bodies WHERE twice = 'tidetide'": 1,
	} {
		require.Equal(t, want, count(t, to, sql), sql)
	}
}
