package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Counter returns the values of some SQL expressions, which are integers.
type Counter func(expressions []string) ([]int64, error)

// tally counts the rows of a table that meet one condition, less those that also meet another. To negate the second
// would keep the source from joining by its indexes.
type tally struct {
	*key
	of, less string
	rows     int64
}

// Audit returns warnings that count the rows on which keys disagree, and the references that lead to no copied row.
func (p *Plan) Audit(count Counter) (warnings []string, err error) {
	var disputes, orphans []*tally
	for _, n := range filter(p.sorted(), (*node).isCopied) {
		for _, k := range p.rivalKeys(n) {
			disputes = append(disputes, &tally{key: k, of: source.And(p.leadsToCopied(k), n.filter), less: p.conditionOf(n)})
		}
		for _, k := range filter(n.keys, p.mayLeadNowhere) {
			t := &tally{key: k, of: source.And(p.copiedRows(n), "NOT "+isUnset(k)), less: noRows}
			if k.parent.isCopied() {
				t.less = p.leadsToCopied(k)
			}
			orphans = append(orphans, t)
		}
	}
	if err := p.count(slices.Concat(disputes, orphans), count); err != nil {
		return nil, err
	}
	for _, ofTable := range groupBy(disputes, func(t *tally) *node { return t.child }) {
		warning, err := p.disputeWarning(ofTable, count)
		if err != nil {
			return nil, err
		}
		warnings = append(warnings, warning)
	}
	// The parents that are left out altogether share one warning.
	copiedParent := func(t *tally) *node {
		if t.parent.isCopied() {
			return t.parent
		}
		return nil
	}
	for _, ofParent := range groupBy(orphans, copiedParent) {
		warnings = append(warnings, p.orphanWarning(ofParent))
	}
	return warnings, nil
}

// rivalKeys returns the keys of which each could tell a row's tenant, if the table has several. Beside required paths, no
// other declared key does.
func (p *Plan) rivalKeys(n *node) (keys []*key) {
	if n.whole || n.via != nil || n == p.root {
		return nil
	}
	rows := cmp.Or(n.rows, &selection{node: n})
	for _, k := range n.keys {
		isPath := k.flaw == "" && k.parent != n && k.parent.rows != nil && !k.parent.referenced && k.parent.dependent == n.dependent
		if rows.decidesBy(k) || !rows.required && len(rows.steps) > 0 && isPath {
			keys = append(keys, k)
		}
	}
	for _, k := range n.tenantKeys {
		if len(keys) > 0 && !slices.ContainsFunc(keys, k.equals) {
			keys = append(keys, k)
		}
	}
	if len(keys) < 2 {
		return nil
	}
	return keys
}

func (rows *selection) decidesBy(k *key) bool {
	return rows != nil && slices.ContainsFunc(rows.steps, func(s step) bool { return s.key == k })
}

// mayLeadNowhere is false for a key whose parents are all copied by the way that the rows are chosen, and for one into a
// table that is not replicated at all.
func (p *Plan) mayLeadNowhere(k *key) bool {
	child, parent := k.child, k.parent
	decides := !child.referenced && child.rows != nil && slices.Contains(child.rows.steps, step{k, parent.rows})
	follows := parent.filter == "" && (parent.whole || slices.Contains(parent.referrers, k))
	return k.declared && k.flaw == "" && len(parent.copies) > 0 && (!parent.isCopied() || !decides && !follows)
}

func (p *Plan) count(tallies []*tally, count Counter) error {
	expressions := make([]string, len(tallies))
	for i, t := range tallies {
		var err error
		sql := fmt.Sprintf("(SELECT count(*) FROM %[1]s WHERE %[2]s) - (SELECT count(*) FROM %[1]s WHERE %[3]s)", t.child.From, t.of, source.And(t.of, t.less))
		if expressions[i], _, err = p.expand(sql, p.dialect); err != nil {
			return fmt.Errorf("table %q: %w", t.child.Name, err)
		}
	}
	counts, err := count(expressions)
	for i, rows := range counts {
		tallies[i].rows = rows
	}
	return err
}

// groupBy leaves out the tallies of no rows.
func groupBy(tallies []*tally, table func(*tally) *node) (groups [][]*tally) {
	for _, t := range filter(tallies, func(t *tally) bool { return t.rows > 0 }) {
		at := slices.IndexFunc(groups, func(group []*tally) bool { return table(group[0]) == table(t) })
		if at < 0 {
			at = len(groups)
			groups = append(groups, nil)
		}
		groups[at] = append(groups[at], t)
	}
	return groups
}

func (p *Plan) disputeWarning(disputes []*tally, count Counter) (string, error) {
	// A key to the root is the likeliest owner. Next comes the longest path, as a comment's issue does before its author.
	rank := func(t *tally) int {
		if t.parent == p.root {
			return -len(p.nodes)
		}
		return -t.parent.rows.depth(map[*selection]int{})
	}
	slices.SortStableFunc(disputes, func(a, b *tally) int { return rank(a) - rank(b) })
	var conditions, choices []string
	for _, t := range disputes {
		conditions = append(conditions, t.of)
		choices = append(choices, fmt.Sprintf("%s, which brings %d", p.viaLine(t.key), t.rows))
	}
	all := *disputes[0]
	if len(disputes) > 1 {
		all.of = or(conditions...)
		if err := p.count([]*tally{&all}, count); err != nil {
			return "", err
		}
	}
	return fmt.Sprintf("%s: in %q, %s left out, as one key leads to the tenant, and another to a different tenant or to none; to let one key decide, write %s",
		p.subset.Key(), p.label(all.child), counted(all.rows, "row is", "rows are"), strings.Join(choices, ", or ")), nil
}

func (rows *selection) depth(known map[*selection]int) int {
	if _, isKnown := known[rows]; !isKnown {
		known[rows] = 0
		for _, s := range rows.steps {
			known[rows] = max(known[rows], s.to.depth(known)+1)
		}
	}
	return known[rows]
}

func (p *Plan) orphanWarning(orphans []*tally) string {
	var places, remedies []string
	var parents []*node
	var owners []*key
	var rows int64
	for _, t := range orphans {
		rows += t.rows
		places = append(places, fmt.Sprintf("%d from %s.%s to %s", t.rows, p.label(t.child), strings.Join(t.columns, "+"), p.label(t.parent)))
		if !slices.Contains(parents, t.parent) {
			parents = append(parents, t.parent)
		}
		if p.mayTellTenant(t.key) {
			owners = append(owners, t.key)
		}
	}
	if len(owners) > 0 {
		remedies = append(remedies, "if those rows are another tenant's, write "+p.viaLine(owners...))
	}
	switch parent := parents[0]; {
	case !parent.isCopied():
		remedies = p.waysIn(filter(parents, func(n *node) bool { return n.obstacle == nil }))
	case parent != p.root && !parent.whole && !parent.referenced:
		remedies = append(remedies, "to copy the rows that they refer to, write "+p.referencedLine(parent))
	}
	if len(remedies) == 0 {
		remedies = []string{"an export leaves those keys undeclared"}
	}
	return fmt.Sprintf("%s: %s no copied row: %s; %s", p.subset.Key(), counted(rows, "reference leads to", "references lead to"),
		NameSome(places), strings.Join(remedies, "; "))
}

// mayTellTenant reports whether a key that does not decide may be a better sign of a row's tenant than those that do.
func (p *Plan) mayTellTenant(k *key) bool {
	child, parent := k.child, k.parent
	if child.rows == nil || child == p.root || child.referenced || child.via != nil || parent.rows == nil || parent.referenced || parent == child {
		return false
	}
	return parent == p.root || k.required && !child.rows.required
}

func counted(count int64, one, several string) string {
	if count == 1 {
		return "1 " + one
	}
	return fmt.Sprint(count, " ", several)
}
