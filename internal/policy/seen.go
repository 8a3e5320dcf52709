package policy

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Seen is what the source has shown of a table's columns. Its JSON form is stored in the replica.
type Seen struct {
	// Known is set once the table has been described. New is set until then for one that a pattern has found later than others.
	Known bool `json:"known,omitempty"`
	New   bool `json:"new,omitempty"`
	// Later is set from then on for such a table.
	Later bool `json:"later,omitempty"`
	// RestrictedIDs maps the IDs of other tables' masked or excluded columns to their names, until the table is described.
	// A renamed table still has those IDs.
	RestrictedIDs map[string]string `json:"elsewhere,omitempty"`
	// Table is the source's own name for it.
	Table string `json:"table,omitempty"`
	// Columns are kept only while the replica has any rule.
	Columns []SeenColumn `json:"columns,omitempty"`
	// Suspected maps each column that may hold a copy of restricted data to the name of the restricted column.
	Suspected map[string]string `json:"doubted,omitempty"`
	Lineage
}

// SeenColumn is a column at the source. Its ID, if it has one, outlives a rename.
type SeenColumn struct {
	Name string `json:"name"`
	ID   string `json:"id,omitempty"`
}

// See returns what is to be on record, now that the source shows the table so.
func (r Rules) See(table *source.Table) Seen {
	seen := Seen{Known: true, Later: r.Seen.New || r.Seen.Later, Table: table.Name, Lineage: r.Seen.Next(table)}
	if !r.Any() {
		return seen
	}
	for _, column := range table.Columns {
		seen.Columns = append(seen.Columns, SeenColumn{Name: column.Name, ID: column.ID})
	}
	seen.Suspected = map[string]string{}
	for _, column := range seen.Columns {
		if like := cmp.Or(r.Seen.Suspected[column.Name], r.suspect(table, column, seen.Columns)); like != "" && r.restrictsName(like) {
			seen.Suspected[column.Name] = like
		}
	}
	r.Seen = seen
	r.derive()
	return r.Seen
}

// suspect names the restricted column whose data a migration may have put in a column, if there is one.
func (r Rules) suspect(table *source.Table, column SeenColumn, all []SeenColumn) string {
	inherited := slices.ContainsFunc(table.Ancestors, func(ancestor string) bool {
		return slices.ContainsFunc(r.AllEntries, func(entry string) bool {
			return strings.Contains(entry, ".") && Rules{}.Means(entry, ancestor, column.Name)
		})
	})
	isNew := len(r.Seen.Columns) > 0 && indexOf(r.Seen.Columns, column.Name) < 0
	if inherited || (r.Seen.New || isNew) && r.restrictsName(column.Name) {
		return column.Name
	}
	if like := r.Seen.RestrictedIDs[column.ID]; like != "" && r.Seen.New {
		return like
	}
	for _, was := range r.Seen.Columns {
		renamed := was.ID != "" && was.ID == column.ID && was.Name != column.Name
		if !renamed && (!isNew || !mayBeSuccessor(column, was, r.Seen.Columns, all)) {
			continue
		}
		if like := r.origin(table.Name, was.Name); like != "" {
			return like
		}
	}
	return ""
}

// mayBeSuccessor reports whether a new column may have got the values of an old one. A rename in steps gives it a name like
// email_address. After a plain rename the old name is gone, or if it is used again, the new one has its place.
func mayBeSuccessor(column, was SeenColumn, before, now []SeenColumn) bool {
	if indexOf(now, was.Name) < 0 || strings.Contains(strings.ToLower(column.Name), strings.ToLower(was.Name)) {
		return true
	}
	// A column that is inserted or moved before the old one looks the same, unless that was the last, and no other has gone.
	anyGone := slices.ContainsFunc(before, func(c SeenColumn) bool { return indexOf(now, c.Name) < 0 })
	isInserted := predecessor(now, was.Name) == column.Name && (was != before[len(before)-1] || anyGone)
	return was.ID == "" && predecessor(now, column.Name) == predecessor(before, was.Name) && !isInserted
}

func indexOf(columns []SeenColumn, name string) int {
	return slices.IndexFunc(columns, func(c SeenColumn) bool { return c.Name == name })
}

// predecessor is empty for the first column.
func predecessor(columns []SeenColumn, name string) string {
	if at := indexOf(columns, name); at > 0 {
		return columns[at-1].Name
	}
	return ""
}

// Aliases are the other names and the IDs that restricted columns have, each with the name that an entry restricts.
// A migration can move such a column to a new table, and rename it on the way.
type Aliases struct{ Names, IDs map[string]string }

// AliasesOf gathers them from what some tables were seen to have.
func AliasesOf(tables []Rules) Aliases {
	a := Aliases{Names: map[string]string{}, IDs: map[string]string{}}
	for _, r := range tables {
		for column, like := range r.Seen.Suspected {
			// A generated column or a foreign key is known again by its definition, and its name is often a common one.
			if column != like && !r.Seen.explains(column) {
				a.Names[column] = like
			}
		}
		for _, column := range r.Seen.Columns {
			if like := r.origin(r.Seen.Table, column.Name); like != "" && column.ID != "" {
				a.IDs[column.ID] = like
			}
		}
	}
	return a
}

// Suspect adds the names to those that a table suspects already.
func (a Aliases) Suspect(seen *Seen) {
	suspected := maps.Clone(a.Names)
	maps.Copy(suspected, seen.Suspected)
	seen.Suspected = suspected
}

// RestrictsAny reports whether any column that the table was seen to have is restricted.
func (r Rules) RestrictsAny() bool {
	return slices.ContainsFunc(r.Seen.Columns, func(c SeenColumn) bool { return r.direct(r.Seen.Table, c.Name).Restricts() })
}
