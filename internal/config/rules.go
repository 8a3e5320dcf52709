package config

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// This file is the one decision of what may be read and stored of a column. An entry of excludeColumns or mask covers the
// columns that it names. Rules are about data, so it also casts doubt on a column that may hold the same under another name.

// Rule is what holds for one column. The zero value lets it be copied.
type Rule struct {
	// Entry is that of excludeColumns or mask which names the column.
	Entry string
	// Mask is the SQL that takes the column's place.
	Mask string
	// Like names a covered column whose data this one may have.
	Like string
}

// Covers reports whether the column's own values must stay at the source.
func (r Rule) Covers() bool { return r != Rule{} }

// Withholds reports whether the column stays out altogether.
func (r Rule) Withholds() bool { return r.Covers() && r.Mask == "" }

// RuleFor takes a complete definition. ownName is the source's spelling of the table.
func (t Table) RuleFor(ownName, column string) Rule {
	means := func(entry string) bool { return t.Means(entry, ownName, column) }
	if at := slices.IndexFunc(t.ExcludeColumns, means); at >= 0 {
		return Rule{Entry: t.ExcludeColumns[at]}
	}
	var best string
	for entry := range t.Mask {
		if means(entry) && (best == "" || narrower(entry, best)) {
			best = entry
		}
	}
	if best != "" {
		return Rule{Entry: best, Mask: t.Mask[best]}
	}
	listed := slices.ContainsFunc(t.Columns, func(name string) bool { return strings.EqualFold(name, column) })
	if like := t.Seen.Doubted[column]; like != "" && t.coversName(like) && !listed {
		return Rule{Like: like}
	}
	// A file that Tideline has written, such as an export, has a decimal's digits beside it.
	if rounded, isExact := strings.CutSuffix(column, source.ExactSuffix); isExact && !listed && t.RuleFor(ownName, rounded).Covers() {
		return Rule{Like: rounded}
	}
	return Rule{}
}

// narrower orders the masks of one column: first by whether they have a *, then by length.
func narrower(a, b string) bool {
	return cmp.Or(strings.Count(a, "*")-strings.Count(b, "*"), len(b)-len(a), strings.Compare(a, b)) < 0
}

// Means reports whether an entry names a column. It tries each dot as the one in table.column, since a name may hold one.
func (t Table) Means(entry, ownName, column string) bool {
	for i, r := range entry {
		if r != '.' || !matches(entry[i+1:], column) {
			continue
		}
		table := entry[:i]
		if matches(table, t.DestTable) || matches(table, t.SourceTable) || ParseName(ownName).Fits(table) {
			return true
		}
	}
	return matches(entry, column)
}

// Entries lists the table's entries of excludeColumns and mask.
func (t Table) Entries() []string {
	return slices.Concat(t.ExcludeColumns, slices.Sorted(maps.Keys(t.Mask)))
}

// coversName reports whether any table's entry names a column so.
func (t Table) coversName(column string) bool {
	return slices.ContainsFunc(t.AllEntries, func(entry string) bool { return matches(entry[strings.LastIndex(entry, ".")+1:], column) })
}

// Seen is what the source has shown of a table's columns. Its JSON form is stored in the replica.
type Seen struct {
	// Known is set once a pass has looked. New is set until then for a table that a pattern has found later than others.
	Known bool `json:"known,omitempty"`
	New   bool `json:"new,omitempty"`
	// Later is set from then on for such a table.
	Later bool `json:"later,omitempty"`
	// Elsewhere has, until then, the covered columns of other tables by ID. A renamed table still has them.
	Elsewhere map[string]string `json:"elsewhere,omitempty"`
	// Columns are kept only while the replica has any rule.
	Columns []SeenColumn `json:"columns,omitempty"`
	// Doubted has Rule.Like by column.
	Doubted map[string]string `json:"doubted,omitempty"`
}

// SeenColumn is a column at the source. Its ID, if it has one, outlives a rename.
type SeenColumn struct {
	Name string `json:"name"`
	ID   string `json:"id,omitempty"`
}

// See returns what is to be on record, now that the source shows these columns. ancestors are the tables that it inherits from.
func (t Table) See(ownName string, ancestors []string, columns []SeenColumn) Seen {
	seen := Seen{Known: true, Later: t.Seen.New || t.Seen.Later}
	if len(t.AllEntries) == 0 {
		return seen
	}
	seen.Columns = columns
	seen.Doubted = map[string]string{}
	for _, column := range columns {
		if like := cmp.Or(t.Seen.Doubted[column.Name], t.doubt(ownName, ancestors, column, columns)); t.coversName(like) && like != "" {
			seen.Doubted[column.Name] = like
		}
	}
	return seen
}

// doubt names the covered column whose data a column may have, if there is one.
func (t Table) doubt(ownName string, ancestors []string, column SeenColumn, all []SeenColumn) string {
	named := func(name string) func(SeenColumn) bool {
		return func(other SeenColumn) bool { return other.Name == name }
	}
	inherited := slices.ContainsFunc(ancestors, func(ancestor string) bool {
		return slices.ContainsFunc(t.AllEntries, func(entry string) bool {
			return strings.Contains(entry, ".") && Table{}.Means(entry, ancestor, column.Name)
		})
	})
	isNew := !slices.ContainsFunc(t.Seen.Columns, named(column.Name))
	if inherited || (t.Seen.New || t.Seen.Later && isNew) && t.coversName(column.Name) {
		return column.Name
	}
	if like := t.Seen.Elsewhere[column.ID]; like != "" && t.Seen.New {
		return like
	}
	for _, was := range t.Seen.Columns {
		renamed := was.ID != "" && was.ID == column.ID && was.Name != column.Name
		if was.ID == "" && isNew {
			// Without IDs, only its place and a name like email_old hint at a rename after which the name was used again.
			renamed = before(t.Seen.Columns, was) == before(all, column) && strings.Contains(column.Name, was.Name)
		}
		if !renamed && (!isNew || slices.ContainsFunc(all, named(was.Name))) {
			continue
		}
		if rule := t.RuleFor(ownName, was.Name); rule.Covers() {
			return cmp.Or(rule.Like, was.Name)
		}
	}
	return ""
}

// before names the column that precedes one. It is empty for the first.
func before(all []SeenColumn, column SeenColumn) string {
	if at := slices.Index(all, column); at > 0 {
		return all[at-1].Name
	}
	return ""
}
