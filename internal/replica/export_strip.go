package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ownName is true for a row of sqlite_schema that is Tideline's.
const ownName = "(name GLOB '_tideline_*' OR name = 'tmp_replication_state')"

// strip takes all that is Tideline's out of a throwaway copy. It returns the user's objects that had to go too.
func strip(conn *sqlite.Conn) (leftOut []string, err error) {
	if err := conn.ExecAll("PRAGMA journal_mode = OFF", "PRAGMA synchronous = OFF", "PRAGMA user_version = 0"); err != nil {
		return nil, err
	}
	views, err := conn.Strings("SELECT name FROM sqlite_schema WHERE type = 'view' AND NOT " + ownName)
	if err != nil {
		return nil, err
	}
	// A view that fails already may need a function that only its application has, so it stays.
	broken := func(view string) bool { return !viewWorks(conn, view) }
	views = slices.DeleteFunc(views, broken)

	for _, kind := range []string{"trigger", "view", "table"} {
		if _, err := dropWhere(conn, kind, ownName); err != nil {
			return nil, err
		}
	}
	leftOut, err = dropWhere(conn, "trigger", "(instr(lower(sql), '_tideline_') OR instr(lower(sql), 'tmp_replication_state'))")
	if err != nil {
		return nil, err
	}
	if err := renameIndexes(conn); err != nil {
		return nil, err
	}
	for _, view := range views {
		if !broken(view) {
			continue
		}
		leftOut = append(leftOut, view)
		if err := conn.Exec("DROP VIEW " + sqlite.Quote(view)); err != nil {
			return nil, err
		}
	}
	return leftOut, updateStatistics(conn, "DELETE FROM %s WHERE tbl GLOB '_tideline_*' OR idx GLOB '_tideline_*'")
}

func viewWorks(conn *sqlite.Conn, view string) bool {
	return conn.Exec("EXPLAIN SELECT * FROM "+sqlite.Quote(view)) == nil
}

func dropWhere(conn *sqlite.Conn, kind, condition string) ([]string, error) {
	names, err := conn.Strings("SELECT name FROM sqlite_schema WHERE type = ? AND "+condition, kind)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if err := conn.Exec("DROP " + kind + " " + sqlite.Quote(name)); err != nil {
			return nil, err
		}
	}
	return names, nil
}

// renameIndexes edits the schema's text, since SQLite cannot rename an index and sorting each again is slow.
func renameIndexes(conn *sqlite.Conn) error {
	indexes, err := conn.Strings("SELECT name FROM sqlite_schema WHERE type = 'index' AND " + ownName)
	if err != nil || len(indexes) == 0 {
		return err
	}
	if err := conn.Exec("PRAGMA writable_schema = ON"); err != nil {
		return err
	}
	for _, old := range indexes {
		name, err := plainIndexName(conn, old)
		if err != nil {
			return err
		}
		err = conn.Exec(`UPDATE sqlite_schema SET name = ?1, sql = replace(replace(sql, ?3, ?2), ?2, ?4) WHERE name = ?2`,
			name, old, sqlite.Quote(old), sqlite.Quote(name))
		if err != nil {
			return err
		}
		if err := updateStatistics(conn, "UPDATE %s SET idx = ? WHERE idx = ?", name, old); err != nil {
			return err
		}
	}
	return conn.Exec("PRAGMA writable_schema = RESET")
}

// plainIndexName returns a free name such as orders_customer_id_idx.
func plainIndexName(conn *sqlite.Conn, index string) (string, error) {
	table, err := conn.Strings("SELECT tbl_name FROM sqlite_schema WHERE type = 'index' AND name = ?", index)
	if err != nil {
		return "", err
	}
	columns, err := conn.Strings("SELECT ifnull(name, 'expr') FROM pragma_index_info(?) ORDER BY seqno", index)
	if err != nil {
		return "", err
	}
	base := strings.Join(slices.Concat(table, columns), "_") + "_idx"
	name := base
	for n := 2; ; n++ {
		if taken, err := exists(conn, name); err != nil || !taken {
			return name, err
		}
		name = fmt.Sprint(base, n)
	}
}

// updateStatistics runs a statement on each of the planner's tables, whose name takes the place of %s.
func updateStatistics(conn *sqlite.Conn, statement string, args ...any) error {
	tables, err := conn.Strings("SELECT name FROM sqlite_schema WHERE name IN ('sqlite_stat1', 'sqlite_stat4')")
	if err != nil {
		return err
	}
	for _, table := range tables {
		if err := conn.Exec(fmt.Sprintf(statement, table), args...); err != nil {
			return err
		}
	}
	return nil
}
