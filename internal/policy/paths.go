package policy

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// A path is a chain of keys from a table to the root, which meets no table twice. It is required if no column of it can be NULL.
//
//	a table has               and a row is copied when
//	required paths            all of them lead to copied rows
//	only other paths          at least one first key of its shortest paths is set, and each that is set leads to a copied row
//
// A key into a table under whole or referenced is part of no path, since the rows there are shared. Only via makes the
// latter one. The same rule then places the dependent tables: those whose paths end in such a key, and not in the root.

// selection is those rows of a table whose keys lead to the selections of its parents. The root's has no steps.
type selection struct {
	*node
	steps    []step
	required bool
}

type step struct {
	*key
	to *selection
}

// maxSelections bounds the work on a schema whose required keys form many cycles.
const maxSelections = 20_000

// pathFinder places the tables whose paths end in one of some tables.
type pathFinder struct {
	ends  map[*node]bool
	keys  map[*node][]*key
	known map[partialPath]*selection
	// ancestors has the tables that required keys lead to from each.
	ancestors map[*node]map[*node]bool
}

// partialPath is a table, with those of its ancestors that a path has come through, and so cannot go on to.
type partialPath struct {
	table *node
	met   string
}

func (p *Plan) findPaths() error {
	p.root.rows = &selection{node: p.root, required: true}
	all := p.sorted()
	for _, n := range filter(all, func(n *node) bool { return n.unreadable }) {
		n.keys = []*key{{child: n, parent: p.root, required: true, flaw: "it cannot be read"}}
	}
	candidates := filter(all, func(n *node) bool { return !n.whole && n != p.root })
	if err := p.placeBelow([]*node{p.root}, candidates); err != nil {
		return err
	}
	shared := filter(all, func(n *node) bool { return n.referenced })
	for _, n := range shared {
		if n.rows == nil {
			n.rows = &selection{node: n}
		}
	}
	candidates = filter(candidates, func(n *node) bool { return n.rows == nil })
	if err := p.placeBelow(shared, candidates); err != nil {
		return err
	}
	for _, n := range candidates {
		n.dependent = n.rows != nil
	}
	for _, n := range shared {
		if len(n.rows.steps) == 0 && n.via != nil && n.via.parent.rows != nil {
			n.rows.steps = []step{{n.via, n.via.parent.rows}}
		}
	}
	removeObstructed(all)
	return nil
}

// removeObstructed takes the paths from each table that a flawed key decides, directly or through its parents. To go by the
// other keys alone could bring another tenant's rows.
func removeObstructed(all []*node) {
	known := map[*selection]*key{}
	var obstacleOf func(rows *selection) *key
	obstacleOf = func(rows *selection) *key {
		if k, isKnown := known[rows]; isKnown || len(rows.steps) == 0 {
			return k
		}
		var found *key
		for _, s := range rows.steps {
			switch {
			case s.flaw != "":
				found = cmp.Or(found, s.key)
			case !s.parent.referenced:
				found = cmp.Or(found, obstacleOf(s.to))
			}
		}
		for _, k := range filter(rows.unusedTenantKeys(), func(k *key) bool { return k.flaw != "" }) {
			found = cmp.Or(found, k)
		}
		known[rows] = found
		return found
	}
	for _, n := range filter(all, func(n *node) bool { return n.rows != nil }) {
		n.obstacle = obstacleOf(n.rows)
	}
	for _, n := range filter(all, func(n *node) bool { return n.obstacle != nil }) {
		n.dependent = false
		if n.referenced {
			n.rows.steps = nil
		} else {
			n.rows = nil
		}
	}
}

func (p *Plan) placeBelow(ends, candidates []*node) error {
	f := &pathFinder{ends: map[*node]bool{}, keys: map[*node][]*key{}, known: map[partialPath]*selection{}, ancestors: map[*node]map[*node]bool{}}
	for _, n := range ends {
		f.ends[n] = true
	}
	for _, n := range candidates {
		f.keys[n] = filter(n.keys, func(k *key) bool {
			if n.via != nil {
				return k == n.via && (f.ends[k.parent] || !k.parent.referenced)
			}
			return k.parent != n && !k.parent.whole && !k.parent.referenced
		})
	}
	for _, n := range candidates {
		n.rows = f.required(n, nil)
	}
	if len(f.known) > maxSelections {
		return p.mistake("the tables' required keys form too many cycles; name one key for each such table under via")
	}
	f.placeByShortestPaths(candidates)
	return nil
}

// required returns the rows whose required paths all lead to copied rows. It is nil if no such path avoids the tables that were met.
func (f *pathFinder) required(n *node, met []*node) *selection {
	if f.ends[n] {
		return n.rows
	}
	var names []string
	for _, other := range met {
		if f.ancestorsOf(n)[other] {
			names = append(names, other.From)
		}
	}
	slices.Sort(names)
	path := partialPath{n, strings.Join(names, "\x00")}
	if rows, isKnown := f.known[path]; isKnown || len(f.known) > maxSelections {
		return rows
	}
	rows := &selection{node: n, required: true}
	for _, k := range f.keys[n] {
		if !k.required || k.parent == n || slices.Contains(met, k.parent) {
			continue
		}
		if to := f.required(k.parent, append(slices.Clip(met), n)); to != nil {
			rows.steps = append(rows.steps, step{k, to})
		}
	}
	if len(rows.steps) == 0 {
		rows = nil
	}
	f.known[path] = rows
	return rows
}

func (f *pathFinder) ancestorsOf(n *node) map[*node]bool {
	if f.ancestors[n] == nil {
		f.ancestors[n] = reachable(n, func(from *node) (parents []*node) {
			for _, k := range f.keys[from] {
				if k.required {
					parents = append(parents, k.parent)
				}
			}
			return parents
		})
	}
	return f.ancestors[n]
}

// placeByShortestPaths places the tables that have no required path.
func (f *pathFinder) placeByShortestPaths(candidates []*node) {
	reached := maps.Clone(f.ends)
	for nearest := f.ends; len(nearest) > 0; {
		next := map[*node]bool{}
		for _, n := range candidates {
			keys := filter(f.keys[n], func(k *key) bool { return nearest[k.parent] })
			if reached[n] || len(keys) == 0 {
				continue
			}
			next[n] = true
			reached[n] = true
			if n.rows == nil {
				n.rows = &selection{node: n}
				for _, k := range keys {
					n.rows.steps = append(n.rows.steps, step{k, k.parent.rows})
				}
			}
		}
		nearest = next
	}
}

// reachable returns the tables that one or more moves lead to.
func reachable(start *node, moves func(*node) []*node) map[*node]bool {
	found := map[*node]bool{}
	for queue := moves(start); len(queue) > 0; queue = queue[1:] {
		if !found[queue[0]] {
			found[queue[0]] = true
			queue = append(queue, moves(queue[0])...)
		}
	}
	return found
}
