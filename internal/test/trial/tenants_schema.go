package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// tracker is an application whose users work in several accounts. It holds each table's rows by id. A row has the values
// of the table's keys, in which 0 stands for NULL.
type tracker map[string]map[int][]int

// trackerTable has its name without trackerPrefix.
type trackerTable struct {
	name string
	keys []trackerKey
}

type trackerKey struct {
	column, parent       string
	nullable, undeclared bool
}

const trackerPrefix = "side_app_"

// trackerTables has the parents first.
var trackerTables = []trackerTable{
	{name: "accounts"},
	{"users", []trackerKey{{column: "invited_by", parent: "users", nullable: true}}},
	{"settings", []trackerKey{{column: "owner_id", parent: "users"}, {column: "deputy", parent: "users", nullable: true}}},
	{"memberships", []trackerKey{{column: "account_id", parent: "accounts"}, {column: "user_id", parent: "users"}}},
	{"projects", []trackerKey{{column: "account_id", parent: "accounts"}}},
	{"issues", []trackerKey{{column: "project", parent: "projects"}, {column: "assignee", parent: "users", nullable: true}}},
	{"links", []trackerKey{{column: "one", parent: "issues"}, {column: "other", parent: "issues"}}},
	{"comments", []trackerKey{{column: "issue", parent: "issues"}, {column: "author", parent: "users"},
		{column: "account_id", parent: "accounts", nullable: true, undeclared: true}}},
}

func (t trackerTable) create() string {
	columns := []string{"id int NOT NULL PRIMARY KEY", "mail varchar(40)", "login varchar(40) GENERATED ALWAYS AS (upper(mail)) STORED"}
	var constraints []string
	for _, key := range t.keys {
		columns = append(columns, key.column+map[bool]string{true: " int", false: " int NOT NULL"}[key.nullable])
		if !key.undeclared {
			constraints = append(constraints, fmt.Sprintf("FOREIGN KEY (%s) REFERENCES %s (id)", key.column, trackerPrefix+key.parent))
		}
	}
	return fmt.Sprintf("CREATE TABLE %s (%s)", trackerPrefix+t.name, strings.Join(append(columns, constraints...), ", "))
}

// write returns a statement that adds a row to a table, or gives one other parents.
func (app tracker) write(d dice, t trackerTable) string {
	if app[t.name] == nil {
		app[t.name] = map[int][]int{}
	}
	var values []int
	columns, literals, changes := []string{"id", "mail"}, []string{}, []string{"mail = mail"}
	for _, key := range t.keys {
		value, literal := 0, "NULL"
		if parents := len(app[key.parent]); parents > 0 && (!key.nullable || d.percent(50)) {
			value = d.between(1, parents)
			literal = fmt.Sprint(value)
		}
		values = append(values, value)
		columns = append(columns, key.column)
		literals = append(literals, ", "+literal)
		changes = append(changes, key.column+" = "+literal)
	}
	if rows := len(app[t.name]); rows > 2 && (d.percent(60) || t.name == "accounts") {
		id := d.between(1, rows)
		app[t.name][id] = values
		return fmt.Sprintf("UPDATE %s SET %s WHERE id = %d", trackerPrefix+t.name, strings.Join(changes, ", "), id)
	}
	id := len(app[t.name]) + 1
	app[t.name][id] = values
	return fmt.Sprintf("INSERT INTO %s (%s) VALUES (%d, '%s'%s)", trackerPrefix+t.name, strings.Join(columns, ", "), id, planted, strings.Join(literals, ""))
}

// rowsOf returns, by table, the ids of the rows that one account's file must have.
func (app tracker) rowsOf(account int) map[string][]int {
	has := map[string]map[int]bool{}
	for _, t := range trackerTables {
		has[t.name] = map[int]bool{}
	}
	has["accounts"][account] = true
	belongs := func(t trackerTable, values []int) bool {
		for i, key := range t.keys {
			decides := key.parent != "users" || key.column == "owner_id"
			if decides && values[i] != 0 && !has[key.parent][values[i]] {
				return false
			}
		}
		return t.name != "accounts" && t.name != "users"
	}
	// A user can bring in the next, one in each round.
	for range len(app["users"]) + 1 {
		for _, t := range trackerTables {
			for id, values := range app[t.name] {
				if !has[t.name][id] && !belongs(t, values) {
					continue
				}
				has[t.name][id] = true
				for i, key := range t.keys {
					if key.parent == "users" && values[i] != 0 {
						has["users"][values[i]] = true
					}
				}
			}
		}
	}
	ids := map[string][]int{}
	for name, set := range has {
		ids[name] = slices.Sorted(maps.Keys(set))
	}
	return ids
}
