package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A column's role is its name up to the first underscore, so a migration can rename it and the writers go on.
//
//	key      the key, or its first part; part is the second
//	n        the row's number, which no other row of the world ever has
//	tag      the number as text, by which a kept row is found in whatever column it has moved to
//	rev      the cursor
//	shut     not 0 in the rows that a where leaves out
//	v        a counter for updates
//	secret   the planted value
//	parent   a foreign key
//	gen      a generated column
//
// Any other role is the name of one of the dialect's types.
func roleOf(column string) string {
	role, _, _ := strings.Cut(column, "_")
	return role
}

type shape string

const (
	primaryKey   shape = "a primary key"
	compositeKey shape = "a key of two columns"
	uniqueIndex  shape = "only a unique index"
	keyless      shape = "no key"
	partitioned  shape = "partitions"
	view         shape = "a view"
	materialized shape = "a materialized view"
)

type table struct {
	name  string
	shape shape
	key   columnType
	// byClock says that the server's clock sets rev, and not the trial's counter.
	byClock bool
	// parent is what a foreign key points to, or what a view shows.
	parent *table
	family *family
	terms  terms
	// added is set once an operator has added the table by its name.
	added bool
	// columns and numbers are what the source had when it was last read.
	columns []string
	numbers []int
	// unreadable is why the source could not be read, the last time that it could not.
	unreadable error

	history history
	// redefined says that the history has started afresh, and redefinedNow that it did in this act.
	redefined, redefinedNow bool
	// judgedFrom is when the replica was first found equal under the present terms. Until then it is the zero time.
	judgedFrom time.Time
	// owed holds the tags of the rows that the replica must keep.
	owed map[string]bool
	// left holds the tags that the source has had outside the where.
	left map[string]bool
	// pausedUntil is when the table's last pause has ended, or will at the latest.
	// alone is set if the table moved alone when the replica was last equal.
	alone       bool
	pausedUntil time.Time
}

// family is tables that one statement can change or lock together.
type family struct {
	tables []*table
	// allows is what other actions may do to the family while one is under way.
	allows access
}

func (t *table) isView() bool { return t.shape == view || t.shape == materialized }

func (t *table) column(role string) string {
	at := slices.IndexFunc(t.columns, func(name string) bool { return roleOf(name) == role })
	if at < 0 {
		return ""
	}
	return t.columns[at]
}

func (t *table) keyColumns() string {
	if t.shape == compositeKey || t.shape == partitioned {
		return t.column("key") + ", part"
	}
	return t.column("key")
}

// drawTable makes a table at the source, with up to the given number of rows.
func (w *world) drawTable(mostRows int) *table {
	t := &table{
		name:    w.newName("t"),
		shape:   oneOf(w.dice, primaryKey, primaryKey, primaryKey, primaryKey, compositeKey, uniqueIndex, keyless, partitioned, view, materialized),
		key:     oneOf(w.dice, oneOf(w.dice, w.source.keys...), w.source.keys[0]),
		byClock: w.dice.percent(40),
		family:  &family{},
		owed:    map[string]bool{},
		left:    map[string]bool{},
	}
	parents := w.tablesThat(func(p *table) bool {
		// MySQL refuses a key between two collations, and actions change those of tables and of the database.
		mayClash := w.tideline != nil && w.source.kind.in(mysql) && strings.HasPrefix(p.key.sql, "varchar")
		return p.shape == primaryKey && len(p.family.tables) < 3 && p.family.allows == anything && !mayClash
	})
	switch {
	case t.shape == materialized && !w.source.kind.in(postgres), t.shape == partitioned && w.source.kind == sqliteFile, t.isView() && parents == nil:
		t.shape = primaryKey
	case t.isView(), parents != nil && t.shape != partitioned && w.dice.percent(20):
		t.parent = oneOf(w.dice, parents...)
		t.family = t.parent.family
	}
	t.terms = w.drawTerms(t)
	w.journal.settingUp = true
	defer func() { w.journal.settingUp = false }()
	if t.isView() {
		w.mustRun(t, w.createView(t))
	} else {
		w.mustRun(t, w.createTable(t))
	}
	w.add(t)
	if rows := oneOf(w.dice, 0, 3, 40, 150, 400, mostRows); rows > 0 && !t.isView() {
		w.mustRun(t, w.insert(t, t.name, w.dice.between(1, min(rows, mostRows))))
	}
	return t
}

func (w *world) createView(t *table) string {
	kind := "VIEW"
	if t.shape == materialized {
		kind = "MATERIALIZED VIEW"
	}
	return fmt.Sprintf("CREATE %s %s AS %s", kind, t.name, w.viewQuery(t))
}

func (w *world) viewQuery(t *table) string {
	value := fmt.Sprint("v + ", w.dice.IntN(9))
	if w.source.kind.in(postgres) {
		value = "doubled(" + value + ")"
	}
	return fmt.Sprintf("SELECT n, %s AS tag, rev, shut, secret, %s AS v FROM %s", t.parent.column("tag"), value, t.parent.name)
}

func (w *world) createTable(t *table) string {
	cursor := "bigint"
	if t.byClock {
		cursor = w.source.clock.sql
	}
	t.columns = []string{"key_0"}
	parts := []string{"key_0 " + t.key.sql + " NOT NULL", "part int NOT NULL", "n int", "tag varchar(20)", "rev " + cursor, "shut int", "v int", "secret varchar(40)"}
	for range w.dice.IntN(5) {
		further := oneOf(w.dice, w.source.types...)
		parts = append(parts, w.newName(further.name+"_")+" "+further.sql)
	}
	var after []string
	if t.parent != nil {
		parts = append(parts, "parent "+t.parent.key.sql,
			fmt.Sprintf("FOREIGN KEY (parent) REFERENCES %s (%s) ON DELETE CASCADE", t.parent.name, t.parent.keyColumns()))
	}
	switch t.shape {
	case keyless:
	case uniqueIndex:
		after = append(after, fmt.Sprintf("CREATE UNIQUE INDEX %[1]s_key ON %[1]s (key_0)", t.name))
	default:
		parts = append(parts, "PRIMARY KEY ("+t.keyColumns()+")")
	}
	if w.dice.percent(70) {
		after = append(after, fmt.Sprintf("CREATE INDEX %[1]s_rev ON %[1]s (rev)", t.name))
	}
	create := fmt.Sprintf("CREATE TABLE %s (%s)", t.name, strings.Join(parts, ", "))
	switch {
	case t.shape == partitioned && w.source.kind.in(postgres):
		create += " PARTITION BY LIST (part)"
		for part := range 3 {
			after = append(after, fmt.Sprintf("CREATE TABLE side_%[1]s_p%[2]d PARTITION OF %[1]s FOR VALUES IN (%[2]d)", t.name, part))
		}
	case t.shape == partitioned:
		create += " " + mysqlPartitions
	case t.shape == compositeKey && w.source.kind == sqliteFile && w.dice.percent(50):
		create += " WITHOUT ROWID"
	}
	return create + "\n" + strings.Join(after, "\n")
}

const mysqlPartitions = "PARTITION BY LIST (part) (PARTITION p0 VALUES IN (0), PARTITION p1 VALUES IN (1), PARTITION p2 VALUES IN (2))"
