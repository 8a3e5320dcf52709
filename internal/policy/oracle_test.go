package policy_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/policy"
)

// world is a random schema with its rows and a subset of it. Its first table is the root. Each row's number is its id,
// and 0 stands for NULL.
type world struct {
	tables []*table
	subset *policy.Subset
}

const rowsEach = 6

type table struct {
	name string
	keys []*key
	// tenant has, by row, the values of a column that is named like a key to the root, and is not declared one.
	tenant            []int
	whole, referenced bool
	via               *key
	// filtered is set if its own where leaves out its second row.
	filtered bool
}

type key struct {
	column              string
	parent              *table
	required, composite bool
	// values are by row.
	values []int
}

func drawWorld(seed uint64) *world {
	random := rand.New(rand.NewPCG(seed, 0))
	chance := func(percent int) bool { return random.IntN(100) < percent }
	w := &world{subset: &policy.Subset{Table: "t0", Where: "id IN (1, 3, 4, 5)", Via: map[string]string{}}}
	for i := range 4 + random.IntN(5) {
		w.tables = append(w.tables, &table{name: fmt.Sprint("t", i), filtered: chance(15), whole: i > 0 && chance(10)})
	}
	values := func(required bool) []int {
		all := make([]int, rowsEach+1)
		for id := 1; id <= rowsEach; id++ {
			if required || chance(75) {
				all[id] = 1 + random.IntN(rowsEach)
			}
		}
		return all
	}
	for i, t := range w.tables {
		t.referenced = i > 0 && !t.whole && chance(25)
		for k := range 1 + random.IntN(3) {
			parent := w.tables[random.IntN(max(i, 1))]
			if chance(30) {
				parent = w.tables[random.IntN(len(w.tables))]
			}
			required := chance(55)
			t.keys = append(t.keys, &key{fmt.Sprintf("k%d_%d", i, k), parent, required, chance(20), values(required)})
		}
		if i > 0 && chance(20) {
			t.tenant = values(false)
			t.tenant[rowsEach] = 99
		}
	}
	for _, t := range w.tables[1:] {
		k := t.keys[0]
		if !t.whole && !k.parent.whole && k.parent != t && (chance(15) || k.parent.referenced && chance(70)) {
			t.via = k
			w.subset.Via[t.name] = k.column
		}
		if t.whole {
			w.subset.Whole = append(w.subset.Whole, t.name)
		}
		if t.referenced {
			w.subset.Referenced = append(w.subset.Referenced, t.name)
		}
	}
	return w
}

// statements make the world at a source. Only SQLite needs its keys in CREATE TABLE, and only the others enforce them.
func (w *world) statements(inline bool) (all []string) {
	var constraints []string
	number := func(value int) string { return strings.Replace(fmt.Sprint(value), "0", "NULL", 1) }
	for _, t := range w.tables {
		columns := []string{"id int NOT NULL PRIMARY KEY", "twin varchar(9) NOT NULL"}
		tail := []string{"UNIQUE (twin, id)"}
		rows := make([]string, rowsEach)
		add := func(column string, value func(id int) string) {
			columns = append(columns, column)
			for i := range rows {
				rows[i] += ", " + value(i+1)
			}
		}
		for _, k := range t.keys {
			null := map[bool]string{true: " NOT NULL"}[k.required]
			add(k.column+" int"+null, func(id int) string { return number(k.values[id]) })
			constraint := fmt.Sprintf("FOREIGN KEY (%s) REFERENCES %s (id)", k.column, k.parent.name)
			if k.composite {
				add(k.column+"_twin varchar(9) NOT NULL", func(id int) string { return fmt.Sprintf("'n%d'", k.values[id]) })
				constraint = fmt.Sprintf("FOREIGN KEY (%[1]s_twin, %[1]s) REFERENCES %s (twin, id)", k.column, k.parent.name)
			}
			if inline {
				tail = append(tail, constraint)
			} else {
				constraints = append(constraints, "ALTER TABLE "+t.name+" ADD "+constraint)
			}
		}
		if t.tenant != nil {
			add("t0_id int", func(id int) string { return number(t.tenant[id]) })
		}
		for i := range rows {
			rows[i] = fmt.Sprintf("(%[1]d, 'n%[1]d'%s)", i+1, rows[i])
		}
		all = append(all, "CREATE TABLE "+t.name+" ("+strings.Join(slices.Concat(columns, tail), ", ")+")", "INSERT INTO "+t.name+" VALUES "+strings.Join(rows, ", "))
	}
	return append(all, constraints...)
}

type rowOf struct {
	*table
	id int
}

// oracle finds the copied rows by walking each row along each path, until a walk over all rows adds none.
type oracle struct {
	*world
	copied map[rowOf]bool
}

func (w *world) copiedRows() map[rowOf]bool {
	o := oracle{w, map[rowOf]bool{}}
	for size := -1; size < len(o.copied); {
		size = len(o.copied)
		for _, t := range w.tables {
			for id := 1; id <= rowsEach; id++ {
				if r := (rowOf{t, id}); r.passesWhere() && (o.belongs(r) || t.referenced && o.isReferredTo(r)) {
					o.copied[r] = true
				}
			}
		}
	}
	return o.copied
}

func (r rowOf) passesWhere() bool { return !r.filtered || r.id != 2 }

// pathsOf lists a table's paths to the root, or if it has none, those that end in a via key to a referenced table.
func (o oracle) pathsOf(t *table) (paths [][]*key) {
	var walk func(at *table, path []*key, met []*table, toRoot bool)
	walk = func(at *table, path []*key, met []*table, toRoot bool) {
		for _, k := range at.keys {
			longer := append(slices.Clone(path), k)
			switch {
			case at.via != nil && k != at.via || k.parent.whole || slices.Contains(met, k.parent):
			case k.parent == o.tables[0] && toRoot, k.parent.referenced && k == at.via && !toRoot:
				paths = append(paths, longer)
			case !k.parent.referenced && k.parent != o.tables[0]:
				walk(k.parent, longer, append(slices.Clone(met), k.parent), toRoot)
			}
		}
	}
	if walk(t, nil, []*table{t}, true); paths == nil && !t.referenced {
		walk(t, nil, []*table{t}, false)
	}
	return paths
}

// deciding returns the required paths, or else the first keys of the shortest, each as a path of its own.
func (o oracle) deciding(t *table) (paths [][]*key, required bool) {
	all := o.pathsOf(t)
	paths = slices.DeleteFunc(slices.Clone(all), func(path []*key) bool { return slices.ContainsFunc(path, func(k *key) bool { return !k.required }) })
	if len(paths) > 0 || len(all) == 0 {
		return paths, len(paths) > 0
	}
	shortest := len(slices.MinFunc(all, func(a, b []*key) int { return len(a) - len(b) }))
	for _, path := range all {
		if len(path) == shortest {
			paths = append(paths, path[:1])
		}
	}
	return paths, false
}

func (o oracle) belongs(r rowOf) bool {
	paths, _ := o.deciding(r.table)
	switch {
	case r.table == o.tables[0]:
		return r.id != 2 && r.id != 6
	case r.whole:
		return true
	case r.referenced && len(paths) == 0:
		return r.via != nil && o.copied[rowOf{r.via.parent, r.via.values[r.id]}] && o.hasPlace(r.via.parent)
	case len(paths) == 0:
		return r.filtered && !o.namesAnotherTenant(r)
	}
	anySet := false
	for _, path := range paths {
		at := r
		for _, k := range path {
			if at.id == 0 || !at.passesWhere() || o.namesAnotherTenant(at) {
				return false
			}
			at = rowOf{k.parent, k.values[at.id]}
		}
		if at.id != 0 && !o.copied[at] {
			return false
		}
		anySet = anySet || at.id != 0
	}
	return anySet
}

func (o oracle) hasPlace(t *table) bool {
	return t == o.tables[0] || t.referenced || len(o.pathsOf(t)) > 0
}

func (o oracle) namesAnotherTenant(r rowOf) bool {
	if r.tenant == nil || r.via != nil {
		return false
	}
	id := r.tenant[r.id]
	return id != 0 && id <= rowsEach && !o.copied[rowOf{o.tables[0], id}]
}

func (o oracle) isReferredTo(r rowOf) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(o.copied)), func(from rowOf) bool {
		return o.bringsReferences(from.table) && slices.ContainsFunc(from.keys, func(k *key) bool {
			return k.parent == r.table && k != from.via && k.values[from.id] == r.id
		})
	})
}

// bringsReferences is false for a table below a referenced one that several keys decide, and for those below that.
func (o oracle) bringsReferences(t *table) bool {
	all := o.pathsOf(t)
	if t == o.tables[0] || t.whole || len(all) == 0 || !all[0][len(all[0])-1].parent.referenced {
		return true
	}
	paths, required := o.deciding(t)
	isOther := func(path []*key) bool { return !slices.Equal(path, paths[0]) }
	return !slices.ContainsFunc(paths, isOther) && (required || paths[0][0].parent.referenced || o.bringsReferences(paths[0][0].parent))
}
