package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Each subquery calls its table t, as every query does, so a parent's condition serves inside it as it is.
// With accounts as the root, and users under referenced:
//
//	projects  (t.account) IN (SELECT t.id FROM accounts t WHERE (id = 7))
//	issues    (t.project) IN (SELECT t.id FROM projects t WHERE (t.account) IN (…))
//	users     (t.id) IN (SELECT * FROM (SELECT t.assignee FROM issues t WHERE (t.project) IN (…)) t)

const noRows = "1 = 0"

// conditionOf is what the subset demands of a copied table's rows, beside their own where. It may be empty.
func (p *Plan) conditionOf(n *node) string {
	switch {
	case n.whole:
		return ""
	case n.rows == nil:
		return p.notAnotherTenants(&selection{node: n})
	default:
		return p.condition(n.rows)
	}
}

func (p *Plan) condition(rows *selection) string {
	if sql, isWritten := p.conditions[rows]; isWritten {
		return sql
	}
	var sql string
	switch n := rows.node; {
	case n == p.root:
		sql = p.rootWhere
	case !n.referenced:
		sql = p.byPaths(rows)
	case p.cycleOf(n) != nil:
		sql = p.inCycle(n)
	default:
		sql = or(append(p.referredBy(n.referrers), p.byPaths(rows))...)
	}
	p.conditions[rows] = sql
	return sql
}

// byPaths is the condition that a row's own keys must meet.
func (p *Plan) byPaths(rows *selection) string {
	var leads, checks []string
	for _, s := range rows.steps {
		lead := p.leadsTo(s.key, source.And(p.condition(s.to), s.parent.filter))
		leads = append(leads, lead)
		checks = append(checks, unindexed(or(isUnset(s.key), lead)))
	}
	switch {
	case len(leads) == 0:
		return noRows
	case rows.required || len(leads) == 1:
		return source.And(append(leads, p.notAnotherTenants(rows))...)
	default:
		return source.And(or(leads...), source.And(checks...), p.notAnotherTenants(rows))
	}
}

func (p *Plan) leadsToCopied(k *key) string { return p.leadsTo(k, p.copiedRows(k.parent)) }

func (p *Plan) copiedRows(n *node) string { return source.And(p.conditionOf(n), n.filter) }

// unusedTenantKeys returns those that are not among the keys which decide. With via, that key alone counts.
func (rows *selection) unusedTenantKeys() []*key {
	return filter(rows.tenantKeys, func(k *key) bool {
		return rows.via == nil && !slices.ContainsFunc(rows.steps, func(s step) bool { return s.equals(k) })
	})
}

// notAnotherTenants holds unless an undeclared column has the key of a row of the root that is not copied.
func (p *Plan) notAnotherTenants(rows *selection) string {
	var checks []string
	for _, k := range rows.unusedTenantKeys() {
		namesNoTenant := "NOT (" + p.leadsTo(k, "") + ")"
		// The tenant that it names may be one that the root lacks.
		if p.root.partial {
			namesNoTenant = noRows
		}
		checks = append(checks, unindexed(or(isUnset(k), p.leadsToCopied(k), namesNoTenant)))
	}
	return source.And(checks...)
}

// referredBy returns conditions of which one holds for each row that a copied row refers to by one of some keys.
func (p *Plan) referredBy(keys []*key) (conditions []string) {
	for len(keys) > 0 {
		target := keys[0].parents
		var selects []string
		keys = filter(keys, func(k *key) bool {
			if slices.Equal(k.parents, target) {
				selects = append(selects, p.selectFrom(k.child, aliased("c", k.own), p.copiedRows(k.child)))
			}
			return !slices.Equal(k.parents, target)
		})
		conditions = append(conditions, in(target, p.share(subquery{sql: union(selects)})))
	}
	return conditions
}

// unionTerms is the most that Cloudflare D1 takes in one compound SELECT.
const unionTerms = 5

// union makes one plain SELECT of several. MySQL would run a bare UNION inside IN again for each row.
func union(selects []string) string {
	var groups []string
	for some := range slices.Chunk(selects, unionTerms) {
		groups = append(groups, "SELECT * FROM ("+strings.Join(some, " UNION ALL ")+") t")
	}
	if len(groups) == 1 {
		return groups[0]
	}
	return union(groups)
}

func aliased(prefix string, expressions []string) []string {
	columns := make([]string, len(expressions))
	for i, sql := range expressions {
		columns[i] = fmt.Sprintf("%s AS %s%d", sql, prefix, i)
	}
	return columns
}

func in(columns []string, subquery string) string {
	return "(" + strings.Join(columns, ", ") + ") IN (" + subquery + ")"
}

// isUnset holds for a key with any NULL in it, which refers to no row.
func isUnset(k *key) string { return "(" + strings.Join(k.own, " IS NULL OR ") + " IS NULL)" }

// unindexed keeps SQLite from finding rows by a condition, whose IS NULL would bring every tenant's.
func unindexed(condition string) string { return "(" + condition + " IS TRUE)" }

// or leaves out the conditions that are noRows.
func or(conditions ...string) string {
	switch conditions = filter(conditions, func(sql string) bool { return sql != noRows }); len(conditions) {
	case 0:
		return noRows
	case 1:
		return conditions[0]
	default:
		return "(" + strings.Join(conditions, " OR ") + ")"
	}
}
