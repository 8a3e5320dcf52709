package replica

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// matchColumns finds the old columns whose values belong in each new one. It acts on firm evidence only, the
// strongest first, and an old column is matched once.
//
// A new column can have two sources. A migration that adds a column, fills it, drops the old one and takes its name
// leaves the kept rows with their value in the old one alone.
func (x *transfer) matchColumns() error {
	old := x.from.Layout
	built := x.to.Layout
	x.sources = map[string][]string{}
	x.matchBy(x.sameID)
	x.matchBy(sameName)
	x.matchBy(func(was, now Column) bool {
		place := slices.Index(built.Key, now.Name)
		samePlace := place >= 0 && len(old.Key) == len(built.Key) && old.Key[place] == was.Name
		return samePlace && was.sameType(now) && len(x.sources[now.Name]) == 0
	})
	return x.matchByValues()
}

func (x *transfer) sameID(was, now Column) bool {
	return was.ID != "" && was.ID == now.ID && x.from.From.Database == x.to.From.Database
}

func sameName(was, now Column) bool { return sqlite.Fold(was.Name) == sqlite.Fold(now.Name) }

func (x *transfer) matchBy(same func(was, now Column) bool) {
	for _, was := range x.unmatched() {
		if i := slices.IndexFunc(x.to.Layout.Columns, func(now Column) bool { return same(was, now) }); i >= 0 {
			x.addSource(x.to.Layout.Columns[i].Name, was.Name)
		}
	}
}

func (x *transfer) addSource(now, was string) { x.sources[now] = append(x.sources[now], was) }

// matchByValues pairs two columns if all unchanged rows agree on them, their values vary, and neither has a rival.
func (x *transfer) matchByValues() error {
	sameKey := x.sameKey()
	if sameKey == "" {
		return nil
	}
	unchanged := fmt.Sprintf("FROM %s was JOIN %s now ON %s WHERE %s", x.fromSQL, x.toSQL(), sameKey, x.sameValues())
	rivals := map[string][]string{}
	for _, was := range x.unmatched() {
		agreeing, err := x.agreeingWith(was, unchanged)
		if err != nil {
			return err
		}
		if len(agreeing) == 1 {
			rivals[agreeing[0]] = append(rivals[agreeing[0]], was.Name)
		}
	}
	for now, candidates := range rivals {
		if len(candidates) == 1 {
			x.addSource(now, candidates[0])
		}
	}
	return nil
}

// agreeingWith names the new columns that have an old one's value in all the given rows, if that value varies.
// A sample first rules out most, as there may be thousands.
func (x *transfer) agreeingWith(old Column, rows string) (agreeing []string, err error) {
	was := "was." + sqlite.Quote(old.Name)
	varies := func(rows string) string {
		return fmt.Sprintf("SELECT count(*) > 1 FROM (SELECT DISTINCT %[1]s %s AND %[1]s NOT NULL LIMIT 2)", was, rows)
	}
	allOld := "FROM " + x.fromSQL + " was WHERE 1"
	if found, err := x.conn.Int(varies(allOld)); found == 0 {
		return nil, err
	}
	sample := fmt.Sprintf("%s AND was._tideline_id IN (SELECT _tideline_id %s AND %s NOT NULL LIMIT 100)", rows, allOld, was)
	candidates, err := x.newColumnsWhere(sample, func(now string) string { return "min(" + was + " IS " + now + " COLLATE BINARY) IS NOT 0" })
	for _, now := range candidates {
		agrees, err := x.conn.Int(fmt.Sprintf("SELECT CASE WHEN EXISTS (SELECT 1 %s AND %s IS NOT %s COLLATE BINARY) THEN 0 ELSE (%s) END",
			rows, was, x.to.value("now", x.to.Layout.column(now)), varies(rows)))
		if err != nil {
			return nil, err
		}
		if agrees == 1 {
			agreeing = append(agreeing, now)
		}
	}
	return agreeing, err
}

// newColumnsWhere names the new columns for which an aggregate over some rows is true.
func (x *transfer) newColumnsWhere(rows string, aggregate func(now string) string) (names []string, err error) {
	all := x.to.Layout.names()
	aggregates := make([]string, len(all))
	for i, column := range x.to.Layout.Columns {
		aggregates[i] = aggregate(x.to.value("now", column))
	}
	err = x.conn.Query("SELECT "+list("%s", aggregates)+" "+rows, nil, func(results row.Row) error {
		for i, result := range results.Values() {
			if result.Int == 1 {
				names = append(names, all[i])
			}
		}
		return nil
	})
	return names, err
}

// unmatched lists the old columns whose values have nowhere to go.
func (x *transfer) unmatched() []Column {
	return slices.DeleteFunc(slices.Clone(x.from.Layout.Columns), func(was Column) bool { return x.destination(was.Name) != "" })
}

// matched lists the new columns that old values go to.
func (x *transfer) matched() []Column {
	return slices.DeleteFunc(slices.Clone(x.to.Layout.Columns), func(now Column) bool { return len(x.sources[now.Name]) == 0 })
}

// destination names the new column that an old one went to, or is empty.
func (x *transfer) destination(was string) string {
	for now, sources := range x.sources {
		if slices.Contains(sources, was) {
			return now
		}
	}
	return ""
}

// value is SQL for what an old row, named was, holds for a new column.
func (x *transfer) value(now string) string {
	switch sources := quoteAll(x.sources[now]); len(sources) {
	case 0:
		return "NULL"
	case 1:
		return "was." + sources[0]
	default:
		return "coalesce(" + list("was.%s", sources) + ")"
	}
}
