package pull_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// A fixed seed keeps the test repeatable. Pass -rapid.seed and -rapid.checks to search further.
func init() {
	_ = flag.Set("rapid.seed", "20260301")
	_ = flag.Set("rapid.checks", "25")
	_ = flag.Set("rapid.nofailfile", "true")
}

// site is one database with the table event, under whatever names its migrations have left.
// Each row has a tag of its own, by which it is known in any column of any table.
type site struct {
	*testbed.Database
	key, tag, spare string
	// backup holds the values of id, rev and the tag as they once were.
	backup [][]string
}

// career is the life of one followed table, through all that operators and migrations do.
type career struct {
	replica *harness.Replica
	// sites are the databases that the config can name, the present one first.
	sites []*site
	entry string
	clock int
	// held are the tags that must not be lost. resyncing is set while an order to drop them is under way.
	held      []string
	resyncing bool
}

// Unlike the trial, this moves a table between databases, and acts between the pages of a rebuild.
func TestEveryKeptRowStaysOrIsSetAside(t *testing.T) {
	harness.OnEach(t, harness.MainKinds, func(t *testing.T, k harness.Kind, db *testbed.Database) {
		other := k.Open(t)
		rapid.Check(t, func(t *rapid.T) {
			w := beginCareer(t, db, other)
			t.Repeat(w.actions())
			w.sync(t)
		})
	})
}

func beginCareer(t *rapid.T, databases ...*testbed.Database) *career {
	w := &career{entry: "cursorColumn: rev"}
	for _, db := range databases {
		s := &site{Database: db, key: "id", tag: "tag", spare: "spare"}
		db.Exec("DROP TABLE IF EXISTS event", s.create("PRIMARY KEY"))
		w.sites = append(w.sites, s)
	}
	w.replica = harness.Open(t, databases[0].URL, w.settings())
	return w
}

func (s *site) create(constraint string) string {
	return fmt.Sprintf("CREATE TABLE event (%s int %s, rev int, shut int DEFAULT 0, %s varchar(20), %s int)", s.key, constraint, s.tag, s.spare)
}

func (w *career) settings() string {
	return "{lookback: 0s, pageSize: 3, tables: [{table: event, recheck: 1ms, " + w.entry + "}]}"
}

func (w *career) restart() { w.replica.Restart(w.sites[0].URL, w.settings()) }

func (w *career) actions() map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"insert": w.insert, "insert more": w.insert, "update or delete": w.change, "migrate": w.migrate, "back up or restore": w.restoreSource,
		"edit the config": w.edit, "order": w.order, "some pages": w.somePages, "sync": w.sync, "sync again": w.sync,
	}
}

func (w *career) tick() int {
	w.clock++
	return w.clock
}

func (w *career) insert(t *rapid.T) {
	s := w.sites[0]
	for range rapid.IntRange(1, 5).Draw(t, "rows") {
		s.Exec(fmt.Sprintf("INSERT INTO event (%s, rev, %s) VALUES (%d, %[3]d, 'tag-%[3]d')", s.key, s.tag, w.tick()))
	}
}

func (w *career) change(t *rapid.T) {
	s := w.sites[0]
	statement := rapid.SampledFrom([]string{"DELETE FROM event", fmt.Sprint("UPDATE event SET shut = 1 - shut, rev = ", w.tick())}).Draw(t, "statement")
	s.Exec(fmt.Sprintf("%s WHERE %s %% %d = 0", statement, s.key, rapid.IntRange(1, 3).Draw(t, "every")))
}

func (w *career) migrate(t *rapid.T) {
	s, name := w.sites[0], fmt.Sprint("c", w.tick())
	rename := func(column *string) {
		s.Exec("ALTER TABLE event RENAME COLUMN " + *column + " TO " + name)
		*column = name
	}
	switch rapid.IntRange(0, 2).Draw(t, "migration") {
	case 0:
		rename(&s.key)
	case 1:
		rename(&s.tag)
	default:
		s.Exec("ALTER TABLE event DROP COLUMN "+s.spare, "ALTER TABLE event ADD COLUMN "+name+" int DEFAULT 7")
		s.spare = name
	}
}

// restoreSource loads a backup as a dump does: the table first, then its rows, and its key last.
func (w *career) restoreSource(t *rapid.T) {
	s := w.sites[0]
	if s.backup == nil {
		s.backup = s.Exec(fmt.Sprintf("SELECT %s, rev, %s FROM event", s.key, s.tag))
		return
	}
	s.Exec("DROP TABLE event", s.create("NOT NULL"))
	w.somePages(t)
	for _, values := range s.backup {
		s.Exec(fmt.Sprintf("INSERT INTO event (%s, rev, %s) VALUES (%s, %s, '%s')", s.key, s.tag, values[0], values[1], values[2]))
	}
	s.Exec(fmt.Sprintf("CREATE UNIQUE INDEX event_key ON event (%s)", s.key))
	s.backup = nil
}

func (w *career) edit(t *rapid.T) {
	w.entry = rapid.SampledFrom([]string{"cursorColumn: rev", "cursorColumn: rev", "cursorColumn: rev, where: shut = 0", "where: shut = 0", ""}).Draw(t, "entry")
	if rapid.IntRange(0, 3).Draw(t, "database") == 0 {
		slices.Reverse(w.sites)
	}
	w.restart()
}

func (w *career) order(t *rapid.T) {
	order := rapid.SampledFrom([]string{"restore", "restore all", "restore all", "discard", "resync"}).Draw(t, "order")
	switch order {
	case "resync":
		require.NoError(t, w.replica.Engine.Control(ctx, "event", catalog.Resync))
		w.resyncing = true
	case "discard":
		w.replica.Restore(replicate.RestoreDiscard)
		w.held, _ = w.tags()
	default:
		_, err := w.replica.Engine.Restore(ctx, "event", map[string]replicate.RestoreMode{"restore all": replicate.RestoreAll}[order])
		if err != nil {
			require.ErrorContains(t, err, "is mirrored")
		}
	}
	w.checkNothingIsLost(t)
}

func (w *career) somePages(t *rapid.T) {
	require.NoError(t, w.replica.Pages("event", rapid.IntRange(1, 3).Draw(t, "pages")))
	w.checkNothingIsLost(t)
}

func (w *career) sync(t *rapid.T) {
	w.replica.Sync()
	w.checkNothingIsLost(t)
	where := ""
	if strings.Contains(w.entry, "where") {
		where = " WHERE shut = 0"
	}
	live := slices.Concat(w.replica.File().Exec("SELECT " + w.sites[0].tag + " FROM event")...)
	require.Subset(t, live, w.sourceTags(where))
}

func (w *career) sourceTags(where string) []string {
	return slices.Concat(w.sites[0].Exec("SELECT " + w.sites[0].tag + " FROM event" + where)...)
}

// tags returns those that the replica must not lose, and all that it has.
func (w *career) tags() (kept, all []string) {
	record, _ := w.replica.Replica().Table("event")
	read := func(table string) []string {
		values := slices.Concat(w.replica.File().Exec("SELECT * FROM " + table)...)
		return slices.DeleteFunc(values, func(value string) bool { return !strings.HasPrefix(value, "tag-") })
	}
	for _, aside := range record.Aside {
		kept = append(kept, read(aside.Name)...)
	}
	if record.Live == nil {
		return kept, kept
	}
	all = slices.Concat(kept, read("event"))
	if record.Live.Keeps {
		return all, all
	}
	return kept, all
}

func (w *career) checkNothingIsLost(t *rapid.T) {
	kept, all := w.tags()
	if !w.resyncing {
		require.Subset(t, slices.Concat(all, w.sourceTags(" WHERE shut = 1")), w.held)
	}
	record, _ := w.replica.Replica().Table("event")
	w.resyncing = record.Resync || record.Building != nil && record.Building.Resync
	w.held = kept
}
