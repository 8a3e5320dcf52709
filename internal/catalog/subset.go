package catalog

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/connect"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/subset"
)

// graph is the tables to be copied, and all that their foreign keys lead to, by the source's names.
type graph struct {
	*vetting
	sourceName string
	dialect    *source.Dialect
	root       *source.Table
	tables     map[string]subset.Table
	// stamps has the ID of each table whose rows pass its where by their own values alone.
	stamps map[string]string
	// unreadable holds the parents that cannot be described.
	unreadable map[string]bool
	hasColumn  bool
}

// subset works out each table's placement.
func (v *vetting) subset(ctx context.Context) error {
	rule := v.config.Subset
	if rule == nil {
		return nil
	}
	g := &graph{vetting: v, tables: map[string]subset.Table{}, stamps: map[string]string{}, unreadable: map[string]bool{}}
	for name := range v.links {
		if v.config.HasSubset(name) {
			g.sourceName = name
		}
	}
	g.dialect = v.links[g.sourceName].Dialect()
	where, err := g.findRoot(ctx)
	if err != nil {
		return err
	}
	definitions := slices.DeleteFunc(v.definitions(), func(d config.Table) bool { return v.config.Complete(d).SubsetID == "" })
	if err := g.addAll(ctx, definitions); err != nil {
		return err
	}
	members, err := subset.Members(g.tables, g.root.Name, where)
	if err != nil {
		return config.Errorf("subset: %v", err)
	}
	if !remote.DependsOnlyOnRow(where) {
		delete(g.stamps, g.root.Name)
	}
	if err := g.checkMatches(definitions); err != nil {
		return err
	}
	return g.placeAll(definitions, members)
}

// findRoot returns the root's where, once the source has taken it.
func (g *graph) findRoot(ctx context.Context) (where string, err error) {
	rule := g.config.Subset
	if g.root, err = g.describe(ctx, g.sourceName, rule.Table); err != nil {
		return "", err
	}
	if g.root == nil {
		return "", config.Errorf("subset: table %q does not exist in the source; check its name, and that the login may read it", rule.Table)
	}
	if rule.TakesWhole(config.ParseName(g.root.Name)) {
		return "", config.Errorf("subset: whole names %q, which is the root; narrow whole", rule.Table)
	}
	if where, err = remote.Expression(g.dialect, g.root, rule.Where); err != nil {
		return "", config.Errorf("subset: where cannot be used: %v", err)
	}
	// Inside another table's where, a misspelt column could be taken for one of that table.
	try := source.Query{Columns: []source.Column{source.Computed("1", source.Integer)}, From: g.root.From, Where: where + " AND 1 = 0", Limit: 1}
	try.AllowRowSecurity = true
	switch err := g.links[g.sourceName].Read(ctx, try, nil); {
	case connect.IsLasting(err):
		return "", config.Errorf("subset: the source refuses its table or its where: %v", err)
	case err != nil:
		return "", sourceAway{g.sourceName, err}
	}
	return where, nil
}

func (g *graph) addAll(ctx context.Context, definitions []config.Table) error {
	if _, err := g.add(ctx, g.config.Subset.Table); err != nil {
		return err
	}
	wheres := map[string][]string{}
	for _, definition := range definitions {
		table, err := g.add(ctx, definition.SourceTable)
		if err != nil {
			return err
		}
		if table == nil {
			continue
		}
		var where string
		if strings.TrimSpace(definition.Where) != "" {
			if where, err = remote.Expression(g.dialect, table, definition.Where); err != nil {
				return config.Errorf("table %q: where cannot be used: %v", definition.DestTable, err)
			}
		}
		wheres[table.Name] = append(wheres[table.Name], where)
	}
	// A row counts as copied if any copy of its table has it.
	for name, each := range wheres {
		if slices.Contains(each, "") {
			continue
		}
		node := g.tables[name]
		node.Where = "(" + strings.Join(slices.Compact(slices.Sorted(slices.Values(each))), " OR ") + ")"
		g.tables[name] = node
		if !remote.DependsOnlyOnRow(node.Where) {
			delete(g.stamps, name)
		}
	}
	return nil
}

// add takes a table and its parents into the graph. It returns nil for one that the source lacks.
func (g *graph) add(ctx context.Context, name string) (*source.Table, error) {
	table, err := g.describe(ctx, g.sourceName, name)
	if table == nil {
		return nil, err
	}
	if _, known := g.tables[table.Name]; known {
		return table, nil
	}
	g.described[[2]string{g.sourceName, table.Name}] = table
	node := subset.Table{From: table.From}
	g.tables[table.Name] = node
	if !table.RowSecurity {
		g.stamps[table.Name] = table.Stamp.ID
	}
	keys, err := g.keysOf(table)
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		parent, err := g.add(ctx, key.Parent)
		if err != nil {
			return nil, err
		}
		if parent == nil {
			g.unreadable[key.Parent] = true
			continue
		}
		node.Keys = append(node.Keys, g.way(table, key, parent))
	}
	g.tables[table.Name] = node
	return table, nil
}

// keysOf adds the foreign key that the subset's column stands for.
func (g *graph) keysOf(table *source.Table) ([]source.ForeignKey, error) {
	column := g.config.Subset.Column
	at := slices.IndexFunc(table.ColumnNames(), func(name string) bool { return strings.EqualFold(name, column) })
	if at < 0 {
		return table.ForeignKeys, nil
	}
	g.hasColumn = true
	primary := slices.IndexFunc(g.root.Indexes, func(index source.Index) bool { return index.Primary && len(index.Columns) == 1 })
	if primary < 0 {
		return nil, config.Errorf("subset: column needs %q to have a primary key of one column; remove column, or give tables a where of their own", g.root.Name)
	}
	key := source.ForeignKey{Columns: []string{table.Columns[at].Name}, Parent: g.config.Subset.Table, ParentColumns: g.root.Indexes[primary].Columns}
	return append(slices.Clip(table.ForeignKeys), key), nil
}

// way writes a foreign key's columns so that they compare as the key itself does.
func (g *graph) way(table *source.Table, key source.ForeignKey, parent *source.Table) subset.Key {
	way := subset.Key{Parent: parent.Name, Required: true}
	for i, name := range key.Columns {
		from := columnOf(table, name)
		own := "t." + g.dialect.Quote(name)
		parents := "t." + g.dialect.Quote(key.ParentColumns[i])
		if g.dialect.Refers != nil {
			own, parents = g.dialect.Refers(from, columnOf(parent, key.ParentColumns[i]), own, parents)
		}
		way.Columns = append(way.Columns, own)
		way.ParentColumns = append(way.ParentColumns, parents)
		way.Required = way.Required && !from.Nullable
	}
	return way
}

// columnOf takes the exact letter case first. It is zero for a column that the login cannot see.
func columnOf(table *source.Table, name string) source.Column {
	if at, err := source.PickName("column", name, table.ColumnNames()); err == nil {
		return table.Columns[at]
	}
	return source.Column{}
}

// checkMatches refuses a new subset whose column or whole matches nothing, and warns of an old one.
func (g *graph) checkMatches(definitions []config.Table) error {
	rule := g.config.Subset
	var idle []string
	if rule.Column != "" && !g.hasColumn {
		idle = append(idle, fmt.Sprintf("column %q", rule.Column))
	}
	for _, entry := range rule.Whole {
		if !slices.ContainsFunc(definitions, func(d config.Table) bool { return g.nameOf(d).Fits(entry) }) {
			idle = append(idle, fmt.Sprintf("%q under whole", entry))
		}
	}
	// Flags have left out the tables that would match.
	if len(idle) == 0 || g.config.WithoutNames() != g.config {
		return nil
	}
	problem := config.Errorf("subset: %s matches none of the replicated tables; check its spelling", strings.Join(idle, ", and "))
	if !slices.Contains(g.past.Vetted, subsetRule(rule)) {
		return problem
	}
	g.RuleWarnings = append(g.RuleWarnings, problem.Error())
	return nil
}

func (g *graph) nameOf(definition config.Table) config.Name {
	if table := g.described[[2]string{g.sourceName, definition.SourceTable}]; table != nil {
		return config.ParseName(table.Name)
	}
	return config.ParseName(definition.SourceTable)
}
