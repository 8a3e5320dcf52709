package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// keepOldRows copies the rows that the source no longer has. One with no value for the new key cannot be kept.
func keepOldRows(conn *sqlite.Conn, t *Table) error {
	from, to, err := matchColumns(conn, t)
	if err != nil {
		return err
	}
	old, built := t.Live.Layout, t.Building.Layout
	var conditions, oldKeyNow []string
	for _, name := range built.Key {
		i := slices.Index(to, name)
		if i < 0 {
			return nil
		}
		conditions = append(conditions, sqlite.Quote(from[i])+" NOT NULL")
	}
	for _, name := range old.Key {
		if i := slices.Index(from, name); i >= 0 {
			oldKeyNow = append(oldKeyNow, sqlite.Quote(to[i]))
		}
	}
	// Under a new key, the old one still tells which rows were copied afresh.
	if len(old.Key) > 0 && len(oldKeyNow) == len(old.Key) && !slices.Equal(oldKeyNow, built.keyFields()) {
		conditions = append(conditions, fmt.Sprintf("((%s) IN (SELECT %s FROM %s)) IS NOT 1",
			list("%s", old.keyFields()), list("%s", oldKeyNow), t.buildName()))
	}
	// A key that became an integer takes no other class of value.
	if at := built.keyPositions(); len(at) == 1 && built.Columns[at[0]].Affinity == "INTEGER" {
		conditions = append(conditions, fmt.Sprintf("CAST(%[1]s AS INTEGER) = %[1]s", sqlite.Quote(from[slices.Index(to, built.Key[0])])))
	}
	err = conn.Exec(fmt.Sprintf("INSERT OR IGNORE INTO %s (%s) SELECT %s FROM %s WHERE %s", t.buildName(),
		list("%s", quoteAll(to)), list("%s", quoteAll(from)), sqlite.Quote(t.Name()), strings.Join(conditions, " AND ")))
	t.Building.Rows += conn.Changes()
	return err
}

// matchColumns pairs the live table's columns with those of the built one that they became.
func matchColumns(conn *sqlite.Conn, t *Table) (from, to []string, err error) {
	present, err := conn.Strings("SELECT name FROM pragma_table_info(?)", t.Name())
	if err != nil {
		return nil, nil, err
	}
	old := slices.DeleteFunc(slices.Clone(t.Live.Layout.Columns), func(c Column) bool { return !slices.Contains(present, c.Name) })
	built := t.Building.Layout
	// pair tries a test on the columns that have no partner yet.
	pair := func(same func(was, now Column) bool) {
		for _, now := range built.Columns {
			if slices.Contains(to, now.Name) {
				continue
			}
			if i := slices.IndexFunc(old, func(was Column) bool { return same(was, now) }); i >= 0 {
				from, to, old = append(from, old[i].Name), append(to, now.Name), slices.Delete(old, i, i+1)
			}
		}
	}
	pair(func(was, now Column) bool { return was.ID != "" && was.ID == now.ID })
	pair(func(was, now Column) bool { return was.Name == now.Name })

	// Where the source gives no IDs, a renamed column is known by its values. The key's come first, as they pair the rows.
	mostAgree := func(comparisons string) bool {
		var agree int64
		if err == nil {
			agree, err = conn.Int("SELECT avg(same) > 0.5 FROM (" + comparisons + " LIMIT 1000)")
		}
		return agree == 1
	}
	live := sqlite.Quote(t.Name())
	pair(func(was, now Column) bool {
		at := slices.Index(built.Key, now.Name)
		return now.ID == "" && at >= 0 && at == slices.Index(t.Live.Layout.Key, was.Name) &&
			mostAgree(fmt.Sprintf("SELECT now.%s IN (SELECT was.%s FROM %s was) AS same FROM %s now",
				sqlite.Quote(now.Name), sqlite.Quote(was.Name), live, t.buildName()))
	})
	var sameKey []string
	for _, name := range built.Key {
		i := slices.Index(to, name)
		if i < 0 {
			return from, to, err
		}
		sameKey = append(sameKey, "was."+sqlite.Quote(from[i])+" = now."+sqlite.Quote(name))
	}
	pair(func(was, now Column) bool {
		return now.ID == "" && mostAgree(fmt.Sprintf("SELECT was.%s IS now.%s AS same FROM %s was JOIN %s now ON %s WHERE now.%[2]s NOT NULL",
			sqlite.Quote(was.Name), sqlite.Quote(now.Name), live, t.buildName(), strings.Join(sameKey, " AND ")))
	})
	return from, to, err
}
