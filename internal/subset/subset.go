// Package subset turns foreign keys into each table's where. It does no I/O.
//
// A table belongs if foreign keys lead from it to the root, and only its shortest ways there count. A row is copied if at
// least one of those keys is set, and each that is set leads to a copied row. So with accounts as the root:
//
//	users     t.account IN (SELECT t.id FROM accounts t WHERE id = 7)
//	messages  t.sender IN (SELECT t.id FROM users t WHERE t.account IN (…))
//
// Each subquery calls its table t, as every query does, so a parent's where serves inside it as it is.
package subset

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Table is a table of the source. Its SQL calls it t.
type Table struct {
	From string
	// Where is its own, or is empty.
	Where string
	Keys  []Key
}

// Key is a foreign key, with SQL for its columns and for those of its parent.
type Key struct {
	Columns, ParentColumns []string
	Parent                 string
	// Required is set if none of its columns can be NULL.
	Required bool
}

// Member is a table that belongs.
type Member struct {
	// Where leaves out the table's own.
	Where string
	// Reads names the other tables that it reads, in order.
	Reads []string
	// Sparse is set if a row may lack all the keys that count, and still has one on a longer way.
	Sparse bool
}

// maxSQL is what every source takes in one statement, with room for the rest.
const maxSQL = 40 << 10

// Members returns the tables that belong, by name. where is the root's.
func Members(tables map[string]Table, root, where string) (map[string]Member, error) {
	members := map[string]Member{root: {Where: where}}
	var optional []string
	for nearest := map[string]bool{root: true}; len(nearest) > 0; {
		next := map[string]bool{}
		for _, name := range slices.Sorted(maps.Keys(tables)) {
			ways := slices.DeleteFunc(slices.Clone(tables[name].Keys), func(key Key) bool { return !nearest[key.Parent] })
			if _, belongs := members[name]; belongs || len(ways) == 0 {
				continue
			}
			member := through(ways, tables, members)
			if len(member.Where) > maxSQL {
				return nil, fmt.Errorf("so many ways lead from %q to the root that its where is over the limit of 40 KiB; set column to one that it has", name)
			}
			members[name] = member
			next[name] = true
			if !slices.ContainsFunc(ways, func(key Key) bool { return key.Required }) {
				optional = append(optional, name)
			}
		}
		nearest = next
	}
	for _, name := range optional {
		member := members[name]
		member.Sparse = slices.ContainsFunc(tables[name].Keys, func(key Key) bool {
			return key.Required && key.Parent != name && members[key.Parent].Where != ""
		})
		members[name] = member
	}
	return members, nil
}

func through(ways []Key, tables map[string]Table, members map[string]Member) Member {
	var leads, unset, conditions, reads []string
	for _, key := range ways {
		parent := tables[key.Parent]
		copied := members[key.Parent].Where
		if parent.Where != "" {
			copied += " AND " + parent.Where
		}
		lead := fmt.Sprintf("(%s) IN (SELECT %s FROM %s WHERE %s)", strings.Join(key.Columns, ", "), strings.Join(key.ParentColumns, ", "), parent.From, copied)
		if slices.Contains(leads, lead) {
			continue
		}
		// A key with any NULL in it refers to no row.
		isUnset := strings.Join(key.Columns, " IS NULL OR ") + " IS NULL"
		leads = append(leads, lead)
		unset = append(unset, "("+isUnset+")")
		conditions = append(conditions, "("+isUnset+" OR "+lead+")")
		reads = append(append(reads, key.Parent), members[key.Parent].Reads...)
	}
	slices.Sort(reads)
	member := Member{Where: leads[0], Reads: slices.Compact(reads)}
	if len(leads) > 1 {
		member.Where = strings.Join(conditions, " AND ") + " AND NOT (" + strings.Join(unset, " AND ") + ")"
	}
	return member
}
