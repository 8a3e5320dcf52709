package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// node is a table that is to be copied, or one that a foreign key leads to. The latter has no copies, and still decides.
type node struct {
	*source.Table
	// partial is that of its Table.
	partial           bool
	copies            []Copy
	whole, referenced bool
	// keys has all of the table's. via is the one that the config makes its only path, if any.
	keys []*key
	via  *key
	// tenantKeys stand for the columns that have no declared key, and are named like a key to the root.
	tenantKeys []*key
	// obstacle is a key that would decide its rows, or those of a parent, and cannot be followed. The table then has no rows.
	obstacle *key
	// unreadable is set for a parent that cannot be described. It may have a required path, and so stands for one.
	unreadable bool

	// rows is nil if no path leads from the table.
	rows *selection
	// dependent is set if its paths end in a table under referenced, and not in the root.
	dependent bool
	// filter is what its copies' own wheres demand of a row. It may be empty.
	filter string
	// referrers are the keys of copied rows that bring in rows of a table under referenced.
	referrers []*key
}

// key is a foreign key, with SQL for its columns and its parent's that compares as the key itself does.
type key struct {
	child, parent      *node
	columns            []string
	own, parents       []string
	required, declared bool
	// parentColumns are the parent's names for them.
	parentColumns []string
	// flaw says why the key cannot be followed, if that is so. It is still part of paths, so that no other key decides in its place.
	flaw string
}

// Mistake is a setting of a subset that the tables contradict.
type Mistake struct{ message string }

func (m Mistake) Error() string { return m.message }

func (p *Plan) mistake(format string, args ...any) error {
	return Mistake{p.subset.Key() + ": " + fmt.Sprintf(format, args...)}
}

// add takes a table and its ancestors into the graph. It returns nil for one that cannot be described.
func (p *Plan) add(name string) (*node, error) {
	table, err := p.describe(name)
	if table == nil {
		return nil, err
	}
	if n := p.nodes[table.From]; n != nil {
		return n, nil
	}
	n := p.newNode(table)
	for i, foreign := range slices.Concat(table.ForeignKeys, table.DroppedKeys) {
		parent, err := p.add(foreign.Parent)
		if err != nil {
			return nil, err
		}
		isDropped := i >= len(table.ForeignKeys)
		if parent == nil && isDropped {
			continue
		}
		if parent == nil {
			parent = p.unreadableParent(foreign.Parent)
		}
		k := p.newKey(n, foreign.Columns, parent, foreign.ParentColumns)
		k.declared = !isDropped
		if isDropped {
			k.flaw = "the source has dropped it"
		}
		if !slices.ContainsFunc(n.keys, k.equals) {
			n.keys = append(n.keys, k)
		}
	}
	return n, p.addViaKey(n)
}

func (p *Plan) newNode(table *Table) *node {
	// A hidden column is part of keys as it is at the source.
	atSource := *table.Table
	atSource.Columns = filter(atSource.Columns, func(c source.Column) bool { return !hides(&atSource, c.Name) })
	for _, hidden := range atSource.Hidden {
		if !slices.Contains(atSource.ColumnNames(), hidden.Name) {
			atSource.Columns = append(atSource.Columns, source.Column{Name: hidden.Name, Nullable: !hidden.Required})
		}
	}
	n := &node{Table: &atSource, partial: table.Partial, whole: p.subset.TakesWhole(source.ParseName(table.Name))}
	n.referenced = !n.whole && slices.ContainsFunc(p.subset.Referenced, source.ParseName(table.Name).Fits)
	p.nodes[table.From] = n
	return n
}

func (p *Plan) unreadableParent(name string) *node {
	n := p.nodes[name]
	if n == nil {
		n = p.newNode(&Table{Table: &source.Table{Name: name, Schema: source.ParseName(name).Schema, From: name}})
		n.unreadable = true
	}
	return n
}

func (p *Plan) newKey(child *node, columns []string, parent *node, parentColumns []string) *key {
	k := &key{child: child, parent: parent, columns: columns, parentColumns: parentColumns, required: isRequired(child.Table, columns)}
	for i, name := range columns {
		own := "t." + p.dialect.Quote(name)
		parents := "t." + p.dialect.Quote(parentColumns[i])
		if p.dialect.Refers != nil {
			own, parents = p.dialect.Refers(columnOf(child.Table, name), columnOf(parent.Table, parentColumns[i]), own, parents)
		}
		k.own = append(k.own, own)
		k.parents = append(k.parents, parents)
		if hides(child.Table, name) || hides(parent.Table, parentColumns[i]) {
			k.flaw = "a column of it is excluded or masked"
		}
	}
	if parent.unreadable {
		k.flaw = "its parent is excluded, or cannot be read"
	}
	return k
}

func (k *key) equals(other *key) bool {
	return k.parent == other.parent && slices.Equal(k.own, other.own) && slices.Equal(k.parents, other.parents)
}

func hides(table *source.Table, column string) bool {
	return slices.ContainsFunc(table.Hidden, func(hidden source.HiddenColumn) bool { return strings.EqualFold(hidden.Name, column) })
}

func (k *key) has(column string) bool {
	return slices.ContainsFunc(k.columns, func(name string) bool { return strings.EqualFold(name, column) })
}

func (p *Plan) sorted() []*node {
	return slices.SortedFunc(maps.Values(p.nodes), func(a, b *node) int { return strings.Compare(a.From, b.From) })
}

func filter[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !keep(item) })
}

func isRequired(table *source.Table, columns []string) bool {
	return !slices.ContainsFunc(columns, func(name string) bool { return columnOf(table, name).Nullable })
}

// primaryKey takes a unique index over required columns for a table that has none. It is nil if there is neither.
func primaryKey(table *source.Table) (columns []string) {
	for _, index := range table.Indexes {
		if index.Primary {
			return index.Columns
		}
		if columns == nil && index.Unique && isRequired(table, index.Columns) {
			columns = index.Columns
		}
	}
	return columns
}

// columnOf takes the exact letter case first. It is zero for a column that the login cannot see.
func columnOf(table *source.Table, name string) source.Column {
	if at, err := source.PickName("column", name, table.ColumnNames()); err == nil {
		return table.Columns[at]
	}
	return source.Column{}
}

// spell returns some columns' names as the table has them.
func spell(table *source.Table, names []string) (spelled []string, found bool) {
	for _, name := range names {
		spelled = append(spelled, columnOf(table, name).Name)
	}
	return spelled, len(names) > 0 && !slices.Contains(spelled, "")
}
