package replicate_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func tenRows(t *testing.T, open func(testbed.T) *testbed.Database) *testbed.Database {
	t.Parallel()
	db := open(t)
	db.Exec("CREATE TABLE item (id int PRIMARY KEY, code int, v text)", "INSERT INTO item VALUES "+harness.Tuples(1, 10, "%[1]d, 100 + %[1]d, 'a'"))
	return db
}

func TestPluginOptions(t *testing.T) {
	db := tenRows(t, testbed.Postgres)
	c := harness.Open(t, db.URL, `{sourceId: depot, pageSize: 3, tables: [{table: item, cursorColumn: id},
  {sourceTable: item, destTable: codes, cursorColumn: code, primaryKey: code, columns: [code], pageSize: 500},
  {table: item, destTable: followed_values, cursorColumn: code, columns: [v]}, {table: item, destTable: only_values, columns: [v]}]}`)
	c.Sync()
	db.Exec("DELETE FROM item WHERE id = 4", "INSERT INTO item VALUES (11, 111, 'b')")
	c.Sync()
	c.Expect("SELECT count(*) FROM item", "[[11]]")
	c.Expect("SELECT * FROM codes WHERE code > 110", "[[111]]")
	c.Expect("SELECT * FROM followed_values WHERE v = 'b'", `[["b",11,111]]`)
	c.Expect("SELECT *, count(*) FROM only_values GROUP BY 1", `[["a",9],["b",1]]`)
	c.Expect("SELECT source_id, cursor_column, cursor_value, last_run_ts > 1e12, last_rows_pulled, last_error FROM tmp_replication_state WHERE table_name = 'item'",
		`[["depot","id","11",1,1,null]]`)
}

func TestRepeatedStaleAndLostPagesAreHarmless(t *testing.T) {
	db := tenRows(t, testbed.SQLite)
	const settings = "{consistent: false, pageSize: 4, tables: [item]}"
	c := harness.Open(t, db.URL, settings)
	first, err := c.Pull(ctx, "item", "a checkpoint of some other file")
	require.NoError(t, err)
	for range 2 {
		_, err = c.Engine.Upsert(ctx, "item", first.Token)
		require.NoError(t, err)
	}
	second, err := c.Pull(ctx, "item", first.Token)
	require.NoError(t, err)
	c.Restart(db.URL, settings)
	lost, err := c.Engine.Upsert(ctx, "item", second.Token)
	require.NoError(t, err)
	require.Equal(t, replicate.Stale, lost.Outcome)

	again, err := c.Pull(ctx, "item", second.Token)
	require.NoError(t, err)
	require.Equal(t, replicate.Staged, again.Outcome)
	require.NoError(t, c.Engine.Control(ctx, "item", catalog.Pause))
	lost, err = c.Engine.Upsert(ctx, "item", again.Token)
	require.NoError(t, err)
	require.Equal(t, replicate.Stale, lost.Outcome)
	require.Zero(t, c.Sync())
	require.EqualValues(t, 4, c.Status("item").Rows)

	require.NoError(t, c.Engine.Control(ctx, "item", catalog.Resume))
	require.EqualValues(t, 6, c.Sync())
}

func TestResyncSwapsAtOnce(t *testing.T) {
	db := tenRows(t, testbed.Postgres)
	c := harness.Open(t, db.URL, "{pageSize: 3, tables: [{table: item, cursorColumn: id}]}")
	c.Sync()
	c.File().Exec("CREATE VIEW mine AS SELECT count(*), max(v) FROM item", "CREATE INDEX my_index ON item (v)")
	db.Exec("DELETE FROM item WHERE id = 1; UPDATE item SET v = 'b'")
	require.NoError(t, c.Engine.Control(ctx, "item", catalog.Resync))
	for range 2 {
		err := c.Pages("item", 1)
		require.NoError(t, err)
		c.Expect("SELECT * FROM mine", `[[10,"a"]]`)
		require.Equal(t, status.PhaseCopying, c.Status("item").Phase)
	}
	c.Sync()
	c.Expect("SELECT * FROM mine", `[[9,"b"]]`)
	c.Expect("SELECT name FROM sqlite_schema WHERE name = 'my_index' OR name LIKE '%build%'", `[["my_index"]]`)
}

func TestKeptRowsSurviveRenamesAndRetypes(t *testing.T) {
	db := tenRows(t, testbed.Postgres)
	c := harness.Open(t, db.URL, "{pageSize: 4, tables: [{table: item, cursorColumn: id}]}")
	c.Sync()
	db.Exec("DELETE FROM item WHERE id = 1; ALTER TABLE item RENAME v TO label; ALTER TABLE item ALTER code TYPE text USING '0' || code")
	err := c.Pages("item", 1)
	require.NoError(t, err)
	db.Exec("ALTER TABLE item ADD extra int DEFAULT 5")
	c.Sync()
	c.Expect("SELECT id, code, label, extra FROM item WHERE id < 3", `[[1,"101","a",null],[2,"0102","a",5]]`)
}

func TestChangedDefinitions(t *testing.T) {
	db := tenRows(t, testbed.Postgres)
	other := testbed.Postgres(t)
	other.Exec("CREATE TABLE item (id int PRIMARY KEY, code int, v text); INSERT INTO item VALUES (3, 3, 'other')")
	c := harness.Open(t, db.URL, "tables: [{table: item, cursorColumn: id}]")
	c.Sync()
	db.Exec("DELETE FROM item WHERE id = 1")
	c.Restart(db.Via(testbed.NewProxy(t, db.Port).Port), "tables: [{table: item, cursorColumn: id}]")
	require.Zero(t, c.Sync(), "another address of the same database changes nothing")
	db.Exec("UPDATE item SET code = 50 WHERE id = 2")
	for _, step := range []struct{ url, entry, want string }{
		{db.URL, "cursorColumn: code", "[[10,50]]"},
		{db.URL, "cursorColumn: id, primaryKey: code", "[[10,50]]"},
		{db.URL, "cursorColumn: id, columns: [id, code]", "[[10,50]]"},
		{db.URL, "columns: [id, code]", "[[9,50]]"},
		{db.URL, "cursorColumn: id, where: id > 7", "[[3,108]]"},
		{db.URL, "cursorColumn: id", "[[9,50]]"},
		{other.URL, "cursorColumn: id", "[[1,3]]"},
	} {
		c.Restart(step.url, "tables: [{table: item, "+step.entry+"}]")
		c.Sync()
		require.Equal(t, step.want, c.Query("SELECT count(*), min(code) FROM item"), step.entry)
	}
}

func TestTheFileDecidesItsOwnTablesOnly(t *testing.T) {
	db := tenRows(t, testbed.SQLite)
	c := harness.Open(t, db.URL, "tables: [item]")
	added := config.Table{SourceTable: "item", DestTable: "added"}
	require.NoError(t, c.Add(ctx, added))
	require.ErrorIs(t, c.Add(ctx, config.Table{SourceTable: "item", DestTable: "ADDED"}), catalog.ErrExists)
	c.Sync()

	db.Exec("DELETE FROM item WHERE id > 1")
	c.Restart(db.URL, "tables: []")
	c.Sync()
	c.Expect("SELECT (SELECT count(*) FROM item), (SELECT count(*) FROM added), table_name FROM tmp_replication_state", `[[10,1,"added"]]`)

	c.Restart(db.URL, "")
	c.Sync()
	c.Expect("SELECT count(*) FROM item", "[[1]]")
	require.NoError(t, c.Engine.Control(ctx, "item", catalog.Remove))
	require.NoError(t, c.Drop(ctx, "item"))
	c.Sync()
	c.Expect("SELECT count(*) FROM sqlite_schema WHERE name = 'item'", "[[0]]")
}

func TestTablesThatAreNotTidelinesAreLeftAlone(t *testing.T) {
	db := tenRows(t, testbed.SQLite)
	c := harness.Open(t, db.URL, "tables: [item]")
	c.File().Exec("CREATE TABLE Mine AS SELECT 1 AS n", "CREATE TABLE item AS SELECT 2 AS n")
	require.ErrorContains(t, c.Add(ctx, config.Table{SourceTable: "item", DestTable: "mine"}), "did not create")
	require.ErrorContains(t, c.Add(ctx, config.Table{SourceTable: "item", DestTable: "_Tideline_tables"}), "reserved")
	c.SyncFails("did not create")
	require.NoError(t, c.Engine.Control(ctx, "item", catalog.Remove))
	require.NoError(t, c.Drop(ctx, "item"))
	c.Expect("SELECT * FROM mine, item", "[[1,2]]")
}

func TestVerifyReadsRealRowsAndRepairMendsThem(t *testing.T) {
	db := tenRows(t, testbed.Postgres)
	c := harness.Open(t, db.URL, "")
	c.Sync()
	c.File().Exec("UPDATE item SET code = 0 WHERE id = 2", "DELETE FROM item WHERE id = 5", "INSERT INTO item (id) VALUES (77)")
	db.Exec("UPDATE item SET v = 'behind' WHERE id > 8")
	report := c.Verify("item", func() {
		db.Exec("UPDATE item SET v = 'moving' WHERE id = 9; DELETE FROM item WHERE id = 10; INSERT INTO item VALUES (11)")
	})
	require.False(t, report.Equal)
	require.Equal(t, "{1 [[5]]} {1 [[77]]} {1 [[2]]}", fmt.Sprintf("{%d %s} {%d %s} {%d %s}",
		report.Missing.Count, report.Missing.Keys, report.Extra.Count, report.Extra.Keys, report.Different.Count, report.Different.Keys))

	require.NoError(t, c.Engine.Control(ctx, "item", catalog.Repair))
	c.Sync()
	c.ExpectSame(db, "SELECT * FROM item")

	c.File().Exec("DROP TABLE item")
	require.Contains(t, c.Verify("item", nil).Problem, "dropped")
	c.Sync()
	require.True(t, c.Verify("item", nil).Equal)
}

func TestARemoveThatComesAgainDoesNotUndoALaterAdd(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	harness.CreatePair(db)
	c := harness.Open(t, db.URL, "tables: [a, b]")
	c.Sync()
	require.NoError(t, c.Engine.ControlOnce(ctx, "a", catalog.Remove, "first"))
	require.NoError(t, c.Drop(ctx, "a"))
	require.NoError(t, c.Add(ctx, config.Table{SourceTable: "a", DestTable: "a"}))
	require.NoError(t, c.Engine.ControlOnce(ctx, "a", catalog.Remove, "first"))
	harness.AddToPair(db)
	c.Sync()
	c.Expect(harness.BothSums, "[[2,2]]")

	require.NoError(t, c.Engine.ControlOnce(ctx, "a", catalog.Remove, "second"))
	harness.AddToPair(db)
	c.Sync()
	c.Expect(harness.BothSums, "[[2,3]]")
}
