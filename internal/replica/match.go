package replica

import (
	"fmt"
	"slices"
	"strings"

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
	if x.from.From.Database == x.to.From.Database {
		x.matchBy(func(was, now Column) bool { return was.ID != "" && was.ID == now.ID })
	}
	x.matchBy(func(was, now Column) bool { return sqlite.Fold(was.Name) == sqlite.Fold(now.Name) })
	x.matchBy(func(was, now Column) bool {
		place := slices.Index(built.Key, now.Name)
		samePlace := place >= 0 && len(old.Key) == len(built.Key) && old.Key[place] == was.Name
		return samePlace && was.sameType(now) && len(x.sources[now.Name]) == 0
	})
	return x.matchByValues()
}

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
		var agreeing []string
		for _, now := range x.to.Layout.Columns {
			agree, err := x.conn.Int(fmt.Sprintf(`SELECT CASE WHEN EXISTS (SELECT 1 %[1]s AND was.%[2]s IS NOT now.%[3]s COLLATE BINARY) THEN 0
				ELSE (SELECT count(*) > 1 FROM (SELECT DISTINCT was.%[2]s %[1]s AND was.%[2]s NOT NULL LIMIT 2)) END`,
				unchanged, sqlite.Quote(was.Name), sqlite.Quote(now.Name)))
			if err != nil {
				return err
			}
			if agree == 1 {
				agreeing = append(agreeing, now.Name)
			}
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

// plainlyDropped names the old columns that the source has dropped, with no sign that their values live on.
// A column that went while another came may have been renamed, and one that a replaced table lacks may come back.
func (x *transfer) plainlyDropped() (dropped []string, err error) {
	columns := x.to.Layout.Columns
	came := slices.ContainsFunc(columns, func(now Column) bool { return len(x.sources[now.Name]) == 0 })
	sameTable := slices.ContainsFunc(columns, func(now Column) bool {
		return slices.ContainsFunc(x.from.Layout.Columns, func(was Column) bool { return was.ID == now.ID })
	})
	if came || !sameTable || x.from.From.Database != x.to.From.Database {
		return nil, nil
	}
	for _, was := range x.unmatched() {
		succeeded, err := x.hasSuccessor(was)
		if err != nil {
			return nil, err
		}
		if !succeeded && !slices.Contains(x.from.Layout.Key, was.Name) {
			dropped = append(dropped, was.Name)
		}
	}
	return dropped, nil
}

// hasSuccessor reports a column that was filled from an old one in most rows, but not in all.
// That is too little to move a value, and enough not to give it up.
func (x *transfer) hasSuccessor(was Column) (bool, error) {
	for _, now := range x.to.Layout.Columns {
		found, err := x.conn.Int(fmt.Sprintf(`SELECT (SELECT avg(same) > 0.5 FROM (SELECT was.%[1]s = now.%[2]s AS same
				FROM %[3]s was JOIN %[4]s now ON %[5]s WHERE was.%[1]s NOT NULL AND now.%[2]s NOT NULL LIMIT 1000))
			AND EXISTS (SELECT 1 FROM %[3]s was WHERE was.%[1]s NOT NULL AND %[6]s IS NULL)`,
			sqlite.Quote(was.Name), sqlite.Quote(now.Name), x.fromSQL, x.toSQL(), x.sameRow(), x.value(now.Name)))
		if err != nil || found == 1 {
			return found == 1, err
		}
	}
	return false, nil
}

// unmatched lists the old columns whose values have nowhere to go.
func (x *transfer) unmatched() []Column {
	return slices.DeleteFunc(slices.Clone(x.from.Layout.Columns), func(was Column) bool { return x.destination(was.Name) != "" })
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

// sameKey is SQL that pairs an old row, was, with the new row, now, that stands for it. It is empty if nothing can.
// Where the key has changed, both keys must agree as far as the old row has values for them.
func (x *transfer) sameKey() string {
	var oldKey, newKey []string
	for _, was := range x.from.Layout.Key {
		if now := x.destination(was); now != "" {
			oldKey = append(oldKey, "now."+sqlite.Quote(now)+" = was."+sqlite.Quote(was)+" COLLATE "+x.to.keyCollation(now))
		}
	}
	for _, now := range x.to.Layout.Key {
		newKey = append(newKey, "now."+sqlite.Quote(now)+" = "+x.value(now)+" COLLATE "+x.to.keyCollation(now))
	}
	if len(oldKey) == 0 || len(oldKey) < len(x.from.Layout.Key) {
		return strings.Join(newKey, " AND ")
	}
	for _, comparison := range newKey {
		oldKey = append(oldKey, "("+comparison+") IS NOT 0")
	}
	return strings.Join(oldKey, " AND ")
}

// sameValues is SQL that holds if the rows was and now agree in every matched column.
func (x *transfer) sameValues() string {
	was := []string{"1"}
	now := []string{"1"}
	for _, column := range x.to.Layout.Columns {
		if len(x.sources[column.Name]) > 0 {
			was = append(was, x.value(column.Name))
			now = append(now, "now."+sqlite.Quote(column.Name))
		}
	}
	return "(" + list("%s COLLATE BINARY", now) + ") IS (" + list("%s", was) + ")"
}
