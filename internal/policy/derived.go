package policy

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Lineage says where the values of a table's columns come from. It is on record even while there is no rule, so that a
// new one holds for what is derived without asking the source.
type Lineage struct {
	// Inputs is that of source.Table. Searchable names the tsvector columns that are not generated, and so may have any other's text.
	Inputs     map[string][]string `json:"inputs,omitempty"`
	Searchable []string            `json:"searchable,omitempty"`
	// DroppedKeys is that of Table.
	Keys        []source.ForeignKey `json:"keys,omitempty"`
	DroppedKeys []source.ForeignKey `json:"droppedKeys,omitempty"`
	// Surrogates names the integers and uuids of the primary key, which only number the rows.
	Surrogates []string `json:"surrogates,omitempty"`
}

// ColumnRef names a column as its source does.
type ColumnRef struct {
	Table, Column string
}

// Restricted is what the other tables have shown. Each value names the column that an entry restricts.
type Restricted struct {
	// Columns holds the restricted ones, and Referred those that they refer to. The names are in lower case.
	Columns, Referred map[ColumnRef]string
	// Entries are those of the tables that were added through the API, and so are in no config.
	Entries []string
}

// Next returns the lineage, now that the source shows the table so.
func (l Lineage) Next(table *source.Table) Lineage {
	lineage := Lineage{Inputs: table.Inputs, Keys: table.ForeignKeys}
	key := primaryKey(table)
	for _, column := range table.Columns {
		if _, generated := table.Inputs[column.Name]; column.BaseType == "tsvector" && !generated {
			lineage.Searchable = append(lineage.Searchable, column.Name)
		}
		isNumber := column.Format.Kind == source.Integer || column.Affinity == "INTEGER" || column.Affinity == "INT"
		if slices.Contains(key, column.Name) && (isNumber || column.Erratic == source.RandomUUID) {
			lineage.Surrogates = append(lineage.Surrogates, column.Name)
		}
	}
	for _, was := range slices.Concat(l.DroppedKeys, l.Keys) {
		_, hasColumns := spell(table, was.Columns)
		if hasColumns && !slices.ContainsFunc(table.ForeignKeys, func(now source.ForeignKey) bool { return slices.Equal(now.Columns, was.Columns) }) {
			lineage.DroppedKeys = append(lineage.DroppedKeys, was)
		}
	}
	return lineage
}

// parentsOf lists the columns that one refers to.
func (l Lineage) parentsOf(column string) (parents []ColumnRef) {
	for _, key := range l.Keys {
		if at := slices.IndexFunc(key.Columns, func(name string) bool { return strings.EqualFold(name, column) }); at >= 0 {
			parents = append(parents, ColumnRef{key.Parent, key.ParentColumns[at]})
		}
	}
	return parents
}

// explains reports whether the lineage says where a column's values come from.
func (l Lineage) explains(column string) bool {
	return l.Inputs[column] != nil || slices.Contains(l.Searchable, column) || l.parentsOf(column) != nil
}

// Spread follows the rules from table to table, until each suspects all its columns that are derived from a restricted one.
// added is Restricted.Entries.
func Spread(tables []Rules, added []string) Restricted {
	all := Restricted{Columns: map[ColumnRef]string{}, Referred: map[ColumnRef]string{}, Entries: added}
	for known := -1; known < len(all.Columns)+len(all.Referred); {
		known = len(all.Columns) + len(all.Referred)
		for i := range tables {
			r := &tables[i]
			if r.Restricted = all; !r.Any() {
				continue
			}
			r.derive()
			for _, column := range r.Seen.Columns {
				like := r.origin(r.Seen.Table, column.Name)
				if like == "" {
					continue
				}
				all.Columns[ColumnRef{r.Seen.Table, column.Name}.folded()] = like
				for _, parent := range r.Seen.parentsOf(column.Name) {
					all.Referred[parent.folded()] = like
				}
			}
		}
	}
	return all
}

// derive adds to Seen.Suspected the columns that are derived from a restricted one.
func (r *Rules) derive() {
	for again := true; again; {
		again = false
		for _, column := range r.Seen.Columns {
			if r.Seen.Suspected[column.Name] != "" && r.restrictsName(r.Seen.Suspected[column.Name]) {
				continue
			}
			if like := r.derivedFrom(column.Name); like != "" && r.restrictsName(like) && r.direct(r.Seen.Table, column.Name).Entry == "" {
				// The map is shared with the table's record.
				suspected := map[string]string{}
				maps.Copy(suspected, r.Seen.Suspected)
				suspected[column.Name] = like
				r.Seen.Suspected = suspected
				again = true
			}
		}
	}
}

func (r Rules) derivedFrom(column string) (like string) {
	seen := r.Seen
	for _, input := range seen.Inputs[column] {
		like = cmp.Or(like, r.origin(seen.Table, input))
	}
	if slices.Contains(seen.Searchable, column) {
		for _, other := range seen.Columns {
			like = cmp.Or(like, r.origin(seen.Table, other.Name))
		}
	}
	for _, parent := range seen.parentsOf(column) {
		// An entry also holds for a parent that is not replicated, or has not been described since it got the column.
		like = cmp.Or(like, r.Restricted.Columns[parent.folded()], Rules{Exclude: r.Exclude, Mask: r.Mask}.origin(parent.Table, parent.Column))
	}
	// To restrict orders.user_id hides whose order it is. The numbers in users.id do not tell that.
	if !slices.Contains(seen.Surrogates, column) {
		like = cmp.Or(like, r.Restricted.Referred[ColumnRef{seen.Table, column}.folded()])
	}
	return like
}

// folded is needed as SQLite keeps a foreign key's names in the letter case in which they were written.
func (c ColumnRef) folded() ColumnRef {
	return ColumnRef{strings.ToLower(c.Table), strings.ToLower(c.Column)}
}
