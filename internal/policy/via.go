package policy

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Via is a value of Subset.Via. Parent is empty for a key that the source declares, and ParentColumns for a primary key.
type Via struct {
	Columns, ParentColumns []string
	Parent                 string
}

var viaForm = regexp.MustCompile(`^\(?([^()]+?)\)?\s*(?:->\s*([^()]+?)\s*(?:\(([^()]+)\))?)?$`)

// ParseVia reads columns, or columns -> table, or columns -> table (columns).
func ParseVia(text string) (Via, error) {
	match := viaForm.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil || strings.Contains(match[1], "->") {
		return Via{}, errors.New("write a column, such as issue_id, or a column and its parent, such as issue_id -> issues")
	}
	return Via{Columns: splitNames(match[1]), Parent: match[2], ParentColumns: splitNames(match[3])}, nil
}

func splitNames(text string) (names []string) {
	for name := range strings.SplitSeq(text, ",") {
		if name = strings.TrimSpace(name); name != "" {
			names = append(names, name)
		}
	}
	return names
}

// viaOf returns the entry that holds for a table, if any does. One with a * holds only where the columns exist.
func (s *Subset) viaOf(table *source.Table) (entry string, via Via) {
	entry = narrowest(s.Via, func(entry string) bool {
		via, _ := ParseVia(s.Via[entry]) // The config has seen to its form.
		_, found := spell(table, via.Columns)
		return source.ParseName(table.Name).Fits(entry) && (found || !strings.Contains(entry, "*"))
	})
	via, _ = ParseVia(s.Via[entry])
	return entry, via
}

// addViaKey adds the key that via declares for a table, if it does.
func (p *Plan) addViaKey(n *node) error {
	entry, via := p.subset.viaOf(n.Table)
	if via.Parent == "" || n.whole {
		return nil
	}
	parent, err := p.add(via.Parent)
	if err != nil {
		return err
	}
	if parent == nil {
		return p.mistake("via: %s: table %q does not exist; check its name, and that the login may read it", entry, via.Parent)
	}
	if via.ParentColumns == nil {
		via.ParentColumns = primaryKey(parent.Table)
	}
	columns, found := spell(n.Table, via.Columns)
	parentColumns, parentHasThem := spell(parent.Table, via.ParentColumns)
	if !found {
		return p.mistake("via: %q has no column %q; check its spelling", n.Name, strings.Join(via.Columns, ", "))
	}
	if !parentHasThem || len(columns) != len(parentColumns) {
		return p.mistake("via: %s: name the %d columns of %q that it refers to, as in code -> %s (code)", entry, len(columns), parent.Name, via.Parent)
	}
	n.via = p.newKey(n, columns, parent, parentColumns)
	if at := slices.IndexFunc(n.keys, n.via.equals); at >= 0 {
		// It takes the place of the same key, which may be one that the source has dropped.
		n.via.declared = n.keys[at].declared
		n.keys[at] = n.via
	} else {
		n.keys = append(n.keys, n.via)
	}
	return nil
}

// chooseViaKey finds the key that via names by its columns, or by one of them.
func (p *Plan) chooseViaKey(n *node) error {
	entry, via := p.subset.viaOf(n.Table)
	switch {
	case entry == "" || n.whole || n == p.root:
		n.via = nil
		return nil
	case n.via == nil:
		columns, found := spell(n.Table, via.Columns)
		if !found {
			return p.mistake("via: %q has no column %q; check its spelling", n.Name, strings.Join(via.Columns, ", "))
		}
		fitting := filter(n.keys, func(k *key) bool { return !slices.ContainsFunc(columns, func(c string) bool { return !k.has(c) }) })
		if exact := filter(fitting, func(k *key) bool { return len(k.columns) == len(columns) }); len(exact) > 0 {
			fitting = exact
		}
		if len(fitting) == 0 && strings.Contains(entry, "*") {
			return nil
		}
		if len(fitting) != 1 {
			return p.mistake("via: %q has %d foreign keys on %s; name its parent, as in %[3]s -> TABLE", n.Name, len(fitting), strings.Join(columns, ", "))
		}
		n.via = fitting[0]
	}
	if n.via.parent.whole {
		return p.mistake("via: %s leads to %q, which is under whole, and so tells no tenant; name another key", entry, n.via.parent.Name)
	}
	p.matched["via "+entry] = true
	return nil
}
