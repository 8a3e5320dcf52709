package policy

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// OutsideWarning names some copies that are Outside, with the lines of config that would bring them in.
func (p *Plan) OutsideWarning(names []string) string {
	var outside []*node
	for _, name := range names {
		outside = append(outside, p.byCopy[name])
	}
	var remedies []string
	for _, n := range filter(outside, func(n *node) bool { return n.obstacle != nil }) {
		if remedy := "some are placed by " + p.describeObstacle(n.obstacle); !slices.Contains(remedies, remedy) {
			remedies = append(remedies, remedy)
		}
	}
	remedies = append(remedies, p.waysIn(filter(outside, func(n *node) bool { return n.obstacle == nil }))...)
	of := map[string]string{"subset": "the subset", "tenants": "the tenants' files"}[p.subset.Key()]
	return fmt.Sprintf("tables from which no foreign key leads to %q are left out of %s: %s; %s; whole copies every tenant's rows of a table, and exclude none",
		p.subset.Table, of, NameSome(names), strings.Join(remedies, "; "))
}

func (p *Plan) describeObstacle(k *key) string {
	remedy := "if another key alone tells the tenant, name that under via"
	if k.parent.unreadable {
		remedy = "if that table is shared, name it under whole"
	} else if !k.declared && !slices.Contains(k.child.tenantKeys, k) {
		remedy = "if it still holds, write " + p.viaLine(k)
	}
	return fmt.Sprintf("the key from %s.%s to %s, which cannot be followed, as %s (%s)",
		p.label(k.child), strings.Join(k.columns, "+"), p.label(k.parent), k.flaw, remedy)
}

// ties returns the keys by which a table that is outside could be let in, the surest first.
func (n *node) ties() []*key {
	return filter(slices.Concat(n.tenantKeys, n.keys), func(k *key) bool { return k.flaw == "" && k.parent != n && k.parent.rows != nil })
}

// waysIn words the config that would bring in some tables that are outside. A table with the tenant's column is the tenant's own,
// even if copied rows refer to it.
func (p *Plan) waysIn(outside []*node) (remedies []string) {
	referred := p.referredAmong(filter(outside, func(n *node) bool { return len(n.tenantKeys) == 0 }))
	var keys []*key
	for _, n := range outside {
		if ties := n.ties(); len(ties) > 0 && !slices.Contains(referred, n) {
			keys = append(keys, ties[0])
		}
	}
	if at := slices.IndexFunc(keys, p.couldBeColumn); at >= 0 {
		column := keys[at].columns[0]
		remedies = append(remedies, "for the rows that name the tenant, write column: "+asYAML(column))
		keys = filter(keys, func(k *key) bool { return !p.couldBeColumn(k) || !k.has(column) })
	}
	if len(referred) > 0 {
		remedies = append(remedies, "for the rows that copied rows refer to, write "+p.referencedLine(referred...))
	}
	if len(keys) > 0 {
		remedies = append(remedies, "for the rows whose key leads to a copied row, write "+p.viaLine(keys...))
	}
	if len(remedies) == 0 && len(outside) > 0 {
		remedies = append(remedies, "name a table under referenced, or give it a key under via, as in column -> parent")
	}
	return remedies
}

// couldBeColumn reports whether the subset's column is free, and would make a path of a key.
func (p *Plan) couldBeColumn(k *key) bool {
	return p.subset.Column == "" && slices.Contains(k.child.tenantKeys, k)
}

// referredAmong returns those of some tables that copied ones refer to, directly or through others of them.
func (p *Plan) referredAmong(outside []*node) []*node {
	copied := filter(p.sorted(), (*node).isCopied)
	referred := reachable(nil, func(from *node) (parents []*node) {
		children := []*node{from}
		if from == nil {
			children = copied
		}
		for _, child := range children {
			for _, k := range filter(child.keys, func(k *key) bool { return slices.Contains(outside, k.parent) }) {
				parents = append(parents, k.parent)
			}
		}
		return parents
	})
	return filter(p.sorted(), func(n *node) bool { return referred[n] })
}

// referencedLine is the subset's key referenced, with further tables.
func (p *Plan) referencedLine(tables ...*node) string {
	names := slices.Clone(p.subset.Referenced)
	for _, n := range tables {
		names = append(names, p.label(n))
	}
	for i, name := range names {
		names[i] = asYAML(name)
	}
	return "referenced: [" + strings.Join(names, ", ") + "]"
}

// viaLine is the subset's key via, with further keys.
func (p *Plan) viaLine(keys ...*key) string {
	via := map[string]string{}
	maps.Copy(via, p.subset.Via)
	for _, k := range keys {
		value := strings.Join(k.columns, ", ")
		isAmbiguous := slices.ContainsFunc(k.child.keys, func(other *key) bool { return other != k && slices.Equal(other.columns, k.columns) })
		if !k.declared || isAmbiguous {
			value += " -> " + p.label(k.parent)
		}
		via[p.label(k.child)] = value
	}
	var pairs []string
	for _, table := range slices.Sorted(maps.Keys(via)) {
		pairs = append(pairs, asYAML(table)+": "+asYAML(via[table]))
	}
	return "via: {" + strings.Join(pairs, ", ") + "}"
}

var plainYAML = regexp.MustCompile(`^\w[\w.]*( -> \w[\w.]*)?$`)

func asYAML(text string) string {
	if plainYAML.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

// namesInWarning keeps a warning to a few lines.
const namesInWarning = 20

// NameSome lists the first few names, and counts the rest.
func NameSome(names []string) string {
	if len(names) <= namesInWarning {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:namesInWarning], ", "), len(names)-namesInWarning)
}
