package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Tables under referenced can bring in rows of each other, or of themselves, as by users.invited_by. One recursive query
// then finds the rows of all tables in the cycle. It has columns for each table's identity, which are NULL in the rows of
// the others. PostgreSQL lets it read itself only once, so each row found is joined with the numbers of all edges, and each
// edge has two joins that match only under its own number.

// edge leads from a copied row to further ones: up a key to its parent, or down from a parent to a dependent's rows.
type edge struct {
	from                   *node
	fromColumns, toColumns []string
}

// edgesInto is empty for a table whose rows depend on no table under referenced.
func (p *Plan) edgesInto(n *node) (edges []edge) {
	for _, k := range n.referrers {
		edges = append(edges, edge{from: k.child, fromColumns: k.own, toColumns: k.parents})
	}
	if n.referenced || n.dependent {
		for _, s := range n.rows.steps {
			edges = append(edges, edge{from: s.parent, fromColumns: s.parents, toColumns: s.own})
		}
	}
	return edges
}

// cycleOf returns the tables whose rows depend on the given one's and the other way round, itself included, or nil.
func (p *Plan) cycleOf(n *node) []*node {
	sources := func(to *node) (from []*node) {
		for _, e := range p.edgesInto(to) {
			from = append(from, e.from)
		}
		return from
	}
	behind := reachable(n, sources)
	if !behind[n] {
		return nil
	}
	return filter(p.sorted(), func(other *node) bool { return behind[other] && reachable(other, sources)[n] })
}

// identity is SQL for columns whose values tell which of a table's rows are copied. It is nil if the table has none.
func (p *Plan) identity(n *node) (columns []string) {
	if n.dependent {
		return n.rows.steps[0].own
	}
	for _, name := range primaryKey(n.Table) {
		columns = append(columns, "t."+p.dialect.Quote(name))
	}
	return columns
}

func (p *Plan) checkCycles() error {
	for _, n := range p.sorted() {
		if n.referenced && p.identity(n) == nil && p.cycleOf(n) != nil {
			return p.mistake("referenced: rows of %q refer to each other, and it has no primary key; name it under whole or via", n.Name)
		}
	}
	return nil
}

// inCycle is the condition for a table under referenced that is part of a cycle.
func (p *Plan) inCycle(n *node) string {
	r := recursion{Plan: p, tables: p.cycleOf(n)}
	seeds := r.seeds()
	if len(seeds) == 0 {
		return noRows
	}
	var names, all []string
	for _, table := range r.tables {
		names = append(names, table.From)
		all = append(all, r.columnsOf(table)...)
	}
	name := "tideline_" + Hash(names...)
	found := p.define(name, subquery{sql: union(seeds) + " UNION " + r.step(name), reads: r.tables, columns: all})
	own := r.columnsOf(n)
	sql := fmt.Sprintf("SELECT %s FROM (%s) t WHERE %s IS NOT NULL", strings.Join(own, ", "), found, own[0])
	return in(p.identity(n), p.share(subquery{sql: sql}))
}

type recursion struct {
	*Plan
	tables []*node
}

func (r recursion) columnsOf(n *node) (columns []string) {
	for i := range r.identity(n) {
		columns = append(columns, fmt.Sprintf("t%d_%d", slices.Index(r.tables, n), i))
	}
	return columns
}

// seeds selects the rows that tables outside the cycle bring in.
func (r recursion) seeds() (selects []string) {
	isOutside := func(n *node) bool { return !slices.Contains(r.tables, n) }
	for _, n := range filter(r.tables, func(n *node) bool { return n.referenced }) {
		conditions := r.referredBy(filter(n.referrers, func(k *key) bool { return isOutside(k.child) }))
		if len(n.rows.steps) > 0 && isOutside(n.rows.steps[0].parent) {
			conditions = append(conditions, r.byPaths(n.rows))
		}
		if len(conditions) == 0 {
			continue
		}
		var values []string
		for _, other := range r.tables {
			for _, sql := range r.identity(other) {
				if other != n {
					sql = "(SELECT " + sql + " FROM " + other.From + " WHERE " + noRows + ")"
				}
				// The first rows fix each column's type. It must be that of a CASE, as in the later ones.
				values = append(values, "CASE WHEN 1 = 1 THEN "+sql+" END")
			}
		}
		selects = append(selects, r.selectFrom(n, aliased("c", values), source.And(or(conditions...), n.filter)))
	}
	return selects
}

// step selects the rows that one edge leads to from those found so far.
func (r recursion) step(name string) string {
	var numbers, joins, values []string
	for _, n := range r.tables {
		cases := make([]string, len(r.identity(n)))
		for _, e := range filter(r.edgesInto(n), func(e edge) bool { return slices.Contains(r.tables, e.from) }) {
			number := len(numbers)
			numbers = append(numbers, fmt.Sprintf("SELECT %d AS n", number))
			from, to := fmt.Sprint("a", number), fmt.Sprint("b", number)
			fromOn := []string{fmt.Sprint("e.n = ", number)}
			for i, column := range r.columnsOf(e.from) {
				fromOn = append(fromOn, fmt.Sprintf("%s.i%d = r.%s", from, i, column))
			}
			var toOn []string
			for i := range e.toColumns {
				toOn = append(toOn, fmt.Sprintf("%[1]s.k%[3]d = %[2]s.k%[3]d", to, from, i))
			}
			joins = append(joins, r.join(e.from, e.fromColumns, from, fromOn), r.join(n, e.toColumns, to, toOn))
			for i := range cases {
				cases[i] += fmt.Sprintf(" WHEN %d THEN %s.i%d", number, to, i)
			}
		}
		for _, whens := range cases {
			values = append(values, "CASE e.n"+whens+" END")
		}
	}
	return fmt.Sprintf("SELECT %s FROM %s r CROSS JOIN (%s) e %s", strings.Join(values, ", "), name, union(numbers), strings.Join(joins, " "))
}

// join has the table's identity as i0, i1 and so on, and the given columns as k0, k1.
func (r recursion) join(n *node, columns []string, alias string, on []string) string {
	where := n.filter
	if n.dependent {
		where = source.And(where, r.notAnotherTenants(n.rows))
	}
	rows := r.selectFrom(n, slices.Concat(aliased("i", r.identity(n)), aliased("k", columns)), where)
	return fmt.Sprintf("LEFT JOIN (%s) %s ON %s", rows, alias, source.And(on...))
}
