package policy

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Copy is a table of the replica, as a subset meets it.
type Copy struct {
	// Name is the table's in the replica, and SourceTable what Describe knows it by.
	Name, SourceTable string
	// Where is its own, as it was written. Belonged is set if that was written for use on top of the subset's.
	Where    string
	Belonged bool
	// Followed is set for a table that keeps rows, which no table with a path may do.
	Followed bool

	// filter is Where as SQL. admits is set if that alone may let the table in.
	filter string
	admits bool
}

// Table is one that a plan may read.
type Table struct {
	*source.Table
	// DroppedKeys are the foreign keys that it has had, on columns that it still has.
	DroppedKeys []source.ForeignKey
	// Partial is set if it lacks some of its source's rows.
	Partial bool
}

// Describe returns nil for a table that is missing, or cannot be read.
type Describe func(name string) (*Table, error)

// Plan is what a subset makes of some tables. One goroutine uses it at a time.
type Plan struct {
	subset   *Subset
	dialect  *source.Dialect
	describe Describe
	root     *node
	// rootWhere is the subset's, as SQL.
	rootWhere string
	// nodes are by Table.From, and byCopy by Copy.Name.
	nodes, byCopy map[string]*node
	// matched holds the settings that apply to some table.
	matched map[string]bool
	subqueries
	// conditions has what is written already.
	conditions map[*selection]string
}

// NewPlan fails with a Mistake, or with an error of describe.
func NewPlan(subset *Subset, dialect *source.Dialect, copies []Copy, describe Describe) (*Plan, error) {
	p := &Plan{
		subset: subset, dialect: dialect, describe: describe,
		nodes: map[string]*node{}, byCopy: map[string]*node{}, matched: map[string]bool{},
		subqueries: subqueries{}, conditions: map[*selection]string{},
	}
	if err := p.findRoot(); err != nil {
		return nil, err
	}
	for _, c := range copies {
		if err := p.addCopy(c); err != nil {
			return nil, err
		}
	}
	if err := p.addTenantKeys(); err != nil {
		return nil, err
	}
	for _, n := range p.sorted() {
		if err := p.chooseViaKey(n); err != nil {
			return nil, err
		}
	}
	if err := p.findPaths(); err != nil {
		return nil, err
	}
	for _, n := range p.sorted() {
		n.joinFilters()
		n.noteReferences()
	}
	return p, p.checkCycles()
}

func (p *Plan) findRoot() (err error) {
	s := p.subset
	if p.root, err = p.add(s.Table); err != nil {
		return err
	}
	switch {
	case p.root == nil:
		return p.mistake("table %q does not exist; check its name, and that the login may read it", s.Table)
	case p.root.whole:
		return p.mistake("whole names %q, which is the root; narrow whole", s.Table)
	case p.root.referenced:
		return p.mistake("referenced names %q, which is the root; narrow referenced", s.Table)
	case s.Where != "":
		if p.rootWhere, err = Where(p.dialect, p.root.Table, s.Where); err != nil {
			return p.mistake("where cannot be used: %v", err)
		}
	case len(primaryKey(p.root.Table)) != 1:
		return p.mistake("table %q needs a primary key of one column, which names each tenant; give it one with primaryKey", s.Table)
	default:
		// The parameter is the tenant's key. The first comparison uses its index, in whatever collation that has.
		p.rootWhere = fmt.Sprintf("%[1]s = ?1 AND %[1]s = ?1 COLLATE BINARY", "t."+p.dialect.Quote(primaryKey(p.root.Table)[0]))
	}
	return nil
}

func (p *Plan) addCopy(c Copy) error {
	n, err := p.add(c.SourceTable)
	if n == nil || err != nil {
		return err
	}
	if c.filter, err = Where(p.dialect, n.Table, c.Where); err != nil {
		return Mistake{fmt.Sprintf("table %q: where cannot be used: %v", c.Name, err)}
	}
	c.admits = c.filter != "" && !c.Belonged && p.subset.Where != "" && !onlyOfTime(p.dialect, n.Table, c.filter)
	n.copies = append(n.copies, c)
	p.byCopy[c.Name] = n
	return nil
}

// holds reports whether a copy of the table gets any rows.
func (n *node) holds(c Copy) bool {
	return n.whole || n.rows != nil && !c.Followed || n.rows == nil && n.obstacle == nil && c.admits
}

func (n *node) isCopied() bool { return slices.ContainsFunc(n.copies, n.holds) }

// joinFilters counts a row as copied if any copy of its table has it.
func (n *node) joinFilters() {
	var filters []string
	for _, c := range n.copies {
		if n.rows != nil || n.holds(c) {
			filters = append(filters, c.filter)
		}
	}
	if len(filters) > 0 && !slices.Contains(filters, "") {
		n.filter = "(" + strings.Join(slices.Compact(slices.Sorted(slices.Values(filters))), " OR ") + ")"
	}
}

// noteReferences makes the table's keys referrers of the tables under referenced. A dependent table that several keys
// decide is none, as one recursive query cannot wait for them all.
func (n *node) noteReferences() {
	for rows := n.rows; rows != nil && rows.dependent; rows = rows.steps[0].to {
		if len(rows.steps) > 1 {
			return
		}
	}
	for _, k := range n.keys {
		if k.parent.referenced && k != n.via && k.flaw == "" && n.isCopied() {
			k.parent.referrers = append(k.parent.referrers, k)
		}
	}
}

// Root returns the root, and SQL for which of its rows the subset has.
func (p *Plan) Root() (table *source.Table, where string) { return p.root.Table, p.rootWhere }

// Outcome says what becomes of a copy.
type Outcome int

// The outcomes.
const (
	// Missing is for a table that cannot be described.
	Missing Outcome = iota
	// Outside is for one that nothing ties to the tenant.
	Outside
	// OwnWhere is for one that its own where lets in, and Whole for one under whole.
	OwnWhere
	Whole
	Member
)

// Place says what becomes of a copy. The placement lacks Under and BelongedWith.
func (p *Plan) Place(name string) (Outcome, Placement, error) {
	n := p.byCopy[name]
	if n == nil {
		return Missing, Placement{}, nil
	}
	outcome := Member
	switch c := n.copies[slices.IndexFunc(n.copies, func(c Copy) bool { return c.Name == name })]; {
	case n.whole:
		return Whole, Placement{Whole: true}, nil
	case n.rows == nil && n.obstacle != nil:
		return Outside, Placement{Refusal: fmt.Sprintf("table %q is placed by %s", c.SourceTable, p.describeObstacle(n.obstacle))}, nil
	case n.rows == nil && !c.admits:
		return Outside, Placement{Refusal: fmt.Sprintf("no foreign key leads from %q to %q, the root of the subset", c.SourceTable, p.subset.Table)}, nil
	case n.rows == nil:
		outcome = OwnWhere
	}
	where, reads, err := p.expand(p.conditionOf(n), p.dialect)
	if err != nil {
		return 0, Placement{}, p.mistake("table %q: %v", name, err)
	}
	placed := Placement{Where: where}
	if n == p.root && !p.showsChanges(n) {
		placed.Reads = []string{""}
	}
	for read := range reads {
		id := read.ChangeToken.ID
		if !p.showsChanges(read) {
			id = ""
		}
		if read != n || id == "" {
			placed.Reads = append(placed.Reads, id)
			placed.Through = append(placed.Through, read.Name)
		}
	}
	slices.Sort(placed.Through)
	placed.Reads = slices.Compact(slices.Sorted(slices.Values(placed.Reads)))
	return outcome, placed, nil
}

// showsChanges reports whether only a write to a table can change which of its rows pass its own conditions.
func (p *Plan) showsChanges(n *node) bool {
	return !n.RowSecurity && DependsOnlyOnRow(n.filter) && (n != p.root || DependsOnlyOnRow(p.rootWhere))
}

// AnyUnreadable reports whether a key leads to one of some tables, and that cannot be described.
func (p *Plan) AnyUnreadable(names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return p.nodes[name] != nil && p.nodes[name].unreadable })
}

// Unmatched returns a Mistake if any of the subset's settings applies to no table.
func (p *Plan) Unmatched() error {
	s := p.subset
	var unmatched []string
	if s.Column != "" && !p.matched["column"] {
		unmatched = append(unmatched, fmt.Sprintf("column %q", s.Column))
	}
	noteUnmatched := func(key string, entries []string) {
		for _, entry := range entries {
			fits := func(n *node) bool { return (len(n.copies) > 0 || n.unreadable) && source.ParseName(n.Name).Fits(entry) }
			if !slices.ContainsFunc(p.sorted(), fits) {
				unmatched = append(unmatched, fmt.Sprintf("%q under %s", entry, key))
			}
		}
	}
	noteUnmatched("whole", s.Whole)
	noteUnmatched("referenced", s.Referenced)
	for _, entry := range slices.Sorted(maps.Keys(s.Via)) {
		if !p.matched["via "+entry] {
			unmatched = append(unmatched, fmt.Sprintf("%q under via", entry))
		}
	}
	if unmatched == nil {
		return nil
	}
	return p.mistake("%s matches none of the replicated tables; check its spelling", strings.Join(unmatched, ", and "))
}

// label is a table's name as the config would have it.
func (p *Plan) label(n *node) string {
	for _, other := range p.nodes {
		if other.Name != n.Name && strings.EqualFold(other.ShortName(), n.ShortName()) {
			return n.Name
		}
	}
	return cmp.Or(n.ShortName(), n.Name)
}
