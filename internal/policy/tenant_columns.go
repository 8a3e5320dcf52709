package policy

import (
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// A column such as account_id often has no constraint. It can keep a row out, and the subset's column makes it a key.

// isDeclared reports whether the source says what a column refers to. In a key such as (account_id, project_id), a column
// that has the same name in the parent only repeats the parent's tenant.
func (n *node) isDeclared(column string) bool {
	return slices.ContainsFunc(n.ForeignKeys, func(k source.ForeignKey) bool {
		at := slices.IndexFunc(k.Columns, func(name string) bool { return strings.EqualFold(name, column) })
		return at >= 0 && (len(k.Columns) == 1 || !strings.EqualFold(k.ParentColumns[at], column))
	})
}

// addTenantKeys finds the undeclared columns that are named like a key to the root. The subset's column counts as a key too.
func (p *Plan) addTenantKeys() error {
	rootKey := primaryKey(p.root.Table)
	if len(rootKey) != 1 {
		if p.subset.Column != "" {
			return p.mistake("column needs %q to have a primary key of one column; remove column, and name keys under via", p.root.Name)
		}
		return nil
	}
	names := p.tenantColumnNames(rootKey[0])
	for _, n := range p.sorted() {
		for _, column := range n.Columns {
			isColumn := strings.EqualFold(column.Name, p.subset.Column)
			p.matched["column"] = p.matched["column"] || isColumn
			if n == p.root || n.isDeclared(column.Name) || !isColumn && !slices.Contains(names, simplified(column.Name)) {
				continue
			}
			k := p.newKey(n, []string{column.Name}, p.root, rootKey)
			n.tenantKeys = append(n.tenantKeys, k)
			if isColumn && (n.via == nil || !n.via.equals(k)) {
				n.keys = append(filter(n.keys, func(dropped *key) bool { return !dropped.equals(k) }), k)
			}
		}
	}
	return nil
}

// tenantColumnNames returns, simplified, the name that most keys to the root have, and those such as account_id for accounts.
func (p *Plan) tenantColumnNames(rootKey string) []string {
	table := simplified(p.root.ShortName())
	rootKey = simplified(rootKey)
	var names []string
	for _, singular := range []string{table, strings.TrimSuffix(table, "s"), strings.TrimSuffix(table, "es"), strings.TrimSuffix(table, "ies") + "y"} {
		names = append(names, singular+"id", singular+rootKey)
	}
	uses := map[string]int{}
	most := 0
	for _, n := range p.nodes {
		for _, k := range n.keys {
			name := simplified(k.columns[0])
			if k.declared && k.parent == p.root && n != p.root && len(k.columns) == 1 && name != "id" && simplified(k.parentColumns[0]) == rootKey {
				uses[name]++
				most = max(most, uses[name])
			}
		}
	}
	maps.DeleteFunc(uses, func(_ string, count int) bool { return count < most })
	return slices.AppendSeq(names, maps.Keys(uses))
}

// simplified makes account_id, accountId and AccountID one name.
func simplified(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", "")) }
