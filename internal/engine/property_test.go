package engine_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tideline-sync/tideline/internal/engine"
	"github.com/tideline-sync/tideline/internal/testbed"
)

// A fixed seed keeps the test repeatable. Pass -rapid.seed and -rapid.checks to search further.
func init() {
	_ = flag.Set("rapid.seed", "20260301")
	_ = flag.Set("rapid.checks", "25")
	_ = flag.Set("rapid.nofailfile", "true")
}

// The mirrored and reconciled tables must equal the source. The followed ones must hold each of its rows.
const propertyTables = `
  - {table: item}
  - {table: item, destTable: composite, primaryKey: [name, id]}
  - {table: shown, destTable: keyless}
  - {table: item, destTable: reconciled, cursorColumn: rev, reconcile: 1ms}
  - {table: item, destTable: followed, cursorColumn: rev}
  - {table: shown, destTable: followed_view, cursorColumn: rev, primaryKey: id}`

var propertyNames = []string{"item", "composite", "keyless", "reconciled", "followed", "followed_view"}

// world is a source with writers, and a replica behind an unreliable network.
type world struct {
	db      *testbed.Database
	proxy   *testbed.Proxy
	replica *copyOf
	writers []testbed.Session
	open    []bool
}

func TestNoInterleavingLosesARow(t *testing.T) {
	onEach(t, slices.Concat(postgresKinds[:1], loggedKinds), interleave)
}

func interleave(t *testing.T, _ kind, db *testbed.Database) {
	writers := []testbed.Session{db.Connect(), db.Connect(), db.Connect()}
	rapid.Check(t, func(t *rapid.T) {
		for _, writer := range writers {
			writer.Exec("ROLLBACK")
		}
		db.Exec(`DROP TABLE IF EXISTS item CASCADE; DROP SEQUENCE IF EXISTS clock; CREATE SEQUENCE clock;
			CREATE TABLE item (id int PRIMARY KEY, name text COLLATE "und-x-icu" NOT NULL, rev int, v int);
			CREATE VIEW shown AS SELECT * FROM item`)
		w := &world{db: db, proxy: testbed.NewProxy(t, db.Port), writers: writers, open: make([]bool, len(writers))}
		w.replica = replicate(t, db.Via(w.proxy.Port), w.settings(t))
		t.Repeat(map[string]func(*rapid.T){
			"write": w.write, "write again": w.write, "write more": w.write, "begin or end": w.toggleTransaction,
			"some pages": w.somePages, "more pages": w.somePages, "outage": w.outage, "restart": w.restart, "resync": w.resync, "check": w.check,
		})
		for _, writer := range writers {
			writer.Exec("COMMIT")
		}
		w.check(t)
	})
}

func (w *world) settings(t *rapid.T) string {
	return fmt.Sprintf("pageSize: %d\ntables:%s", rapid.SampledFrom([]int{2, 3, 7, 1000}).Draw(t, "pageSize"), propertyTables)
}

// write keeps each writer to its own keys, so that none waits for another. Three writes in a row tie on the cursor.
func (w *world) write(t *rapid.T) {
	writer := rapid.IntRange(0, len(w.writers)-1).Draw(t, "writer")
	low := rapid.IntRange(0, 30).Draw(t, "low")
	high := low + rapid.IntRange(0, 12).Draw(t, "span")
	rev := rapid.SampledFrom([]string{"nextval('clock') / 3", "nextval('clock') / 3", "NULL"}).Draw(t, "rev")
	own := fmt.Sprintf("id %% 3 = %d AND id BETWEEN %d AND %d", writer, low, high)
	w.writers[writer].Exec(rapid.SampledFrom([]string{
		fmt.Sprintf(`INSERT INTO item SELECT id, (ARRAY['a', 'B', 'c', 'É'])[1 + id %% 4], %s, 0 FROM generate_series(0, 50) id WHERE %s
			ON CONFLICT (id) DO UPDATE SET rev = excluded.rev, v = item.v + 1`, rev, own),
		fmt.Sprintf("UPDATE item SET v = v + 1, name = upper(name), rev = %s WHERE %s", rev, own),
		"DELETE FROM item WHERE " + own,
	}).Draw(t, "statement"))
}

func (w *world) toggleTransaction(t *rapid.T) {
	writer, statement := rapid.IntRange(0, len(w.writers)-1).Draw(t, "writer"), "BEGIN"
	if w.open[writer] {
		statement = rapid.SampledFrom([]string{"COMMIT", "COMMIT", "ROLLBACK"}).Draw(t, "end")
	}
	w.writers[writer].Exec(statement)
	w.open[writer] = !w.open[writer]
}

func (w *world) somePages(t *rapid.T) {
	limit := rapid.IntRange(1, 4).Draw(t, "pages")
	for _, name := range propertyNames {
		err := w.replica.pages(name, limit)
		require.NoError(t, err)
	}
}

func (w *world) outage(t *rapid.T) {
	defer w.proxy.FailAfter(rapid.Int64Range(1, 8000).Draw(t, "bytes"))()
	err := w.replica.pages(rapid.SampledFrom(propertyNames).Draw(t, "table"), -1)
	require.False(t, engine.IsLasting(err), err)
}

func (w *world) restart(t *rapid.T) {
	_, err := w.replica.Pull(ctx, rapid.SampledFrom(propertyNames).Draw(t, "table with a lost page"), "")
	require.NoError(t, err)
	w.replica.restart(w.db.Via(w.proxy.Port), w.settings(t))
}

func (w *world) resync(t *rapid.T) {
	command := rapid.SampledFrom([]engine.Command{engine.Resync, engine.Repair}).Draw(t, "command")
	require.NoError(t, w.replica.Control(ctx, rapid.SampledFrom(propertyNames).Draw(t, "table"), command))
}

// check runs with transactions still open: they must hold back nothing that is committed.
func (w *world) check(t *rapid.T) {
	w.replica.sync()
	want := w.db.Exec("SELECT * FROM item ORDER BY id")
	for i, name := range propertyNames {
		got := w.replica.file().Exec("SELECT * FROM " + name + " ORDER BY id")
		require.Len(t, got, int(w.replica.status(name).Rows), name)
		if mayKeepRows := i >= 4; mayKeepRows {
			require.Subset(t, got, want, name)
		} else {
			require.Equal(t, want, got, name)
		}
	}
}
