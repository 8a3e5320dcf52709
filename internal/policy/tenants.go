package policy

import (
	"maps"
	"slices"
)

// TenantSQL picks one tenant's rows in SQLite. The keys of a parent that several tables hang from are found once, and kept in a
// temporary table.
type TenantSQL struct {
	// Parents come in the order in which they must be filled.
	Parents []ParentKeys
	// Wheres has those of the copies that get any rows, by name. One is empty for a table under whole.
	Wheres map[string]string
}

// ParentKeys is a temporary table, with the query that fills it.
type ParentKeys struct{ Table, Select string }

// TenantSQL takes a plan for tenants.
func (p *Plan) TenantSQL() (sql TenantSQL, err error) {
	conditions := map[string]string{}
	e := &expansion{subqueries: p.subqueries, uses: map[string]int{}}
	for _, name := range slices.Sorted(maps.Keys(p.byCopy)) {
		if n := p.byCopy[name]; n.isCopied() {
			conditions[name] = p.conditionOf(n)
			e.countIn(conditions[name], map[*node]bool{})
		}
	}
	shortened := maps.Clone(p.subqueries)
	for _, name := range e.order {
		if e.uses[name] < 2 || !p.subqueries[name].ofParent {
			continue
		}
		parent := ParentKeys{Table: "temp." + name}
		if parent.Select, _, err = shortened.expand("\x00"+name+"\x00", p.dialect); err != nil {
			return sql, p.mistake("%v", err)
		}
		sql.Parents = append(sql.Parents, parent)
		shortened[name] = subquery{sql: "SELECT * FROM " + parent.Table}
	}
	for name, condition := range conditions {
		if conditions[name], _, err = shortened.expand(condition, p.dialect); err != nil {
			return sql, p.mistake("table %q: %v", name, err)
		}
	}
	sql.Wheres = conditions
	return sql, nil
}

// TenantWarnings is OutsideWarning for all copies of a plan for tenants, if any is Outside.
func (p *Plan) TenantWarnings() []string {
	var outside []string
	for _, name := range slices.Sorted(maps.Keys(p.byCopy)) {
		if n := p.byCopy[name]; !n.isCopied() {
			outside = append(outside, name)
		}
	}
	if outside == nil {
		return nil
	}
	return []string{p.OutsideWarning(outside)}
}

// KeyColumns lists, by Table.From, the columns of each key that the plan's SQL finds rows by.
func (p *Plan) KeyColumns() map[string][][]string {
	keys := map[string][][]string{}
	for _, n := range p.sorted() {
		for _, k := range filter(slices.Concat(n.keys, n.tenantKeys), func(k *key) bool { return k.flaw == "" }) {
			keys[n.From] = append(keys[n.From], k.columns)
			keys[k.parent.From] = append(keys[k.parent.From], k.parentColumns)
		}
	}
	return keys
}

// HasOwners reports whether each row of a copy is meant to be some tenant's own, and not shared.
func (p *Plan) HasOwners(name string) bool {
	n := p.byCopy[name]
	return n.rows != nil && !n.referenced && !n.dependent
}
