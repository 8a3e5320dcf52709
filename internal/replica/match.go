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
// Where the key has changed, both keys must agree as far as the old row has values for them. Where the old one is gone,
// the new one may have passed from row to row, so all values must agree.
func (x *transfer) sameKey() string {
	var oldKey, newKey []string
	for _, was := range x.from.Layout.Key {
		if now := x.destination(was); now != "" {
			// The first comparison can use the new table's index.
			oldKey = append(oldKey, fmt.Sprintf("now.%[1]s = was.%[2]s COLLATE %[3]s AND now.%[1]s = was.%[2]s COLLATE %[4]s",
				sqlite.Quote(now), sqlite.Quote(was), x.to.keyCollation(now), x.from.keyCollation(was)))
		}
	}
	for _, now := range x.to.Layout.Key {
		newKey = append(newKey, "now."+sqlite.Quote(now)+" = "+x.value(now)+" COLLATE "+x.to.keyCollation(now))
	}
	if len(oldKey) == 0 || len(oldKey) < len(x.from.Layout.Key) {
		return x.withSameValues(newKey)
	}
	for _, comparison := range newKey {
		oldKey = append(oldKey, "("+comparison+") IS NOT 0")
	}
	return strings.Join(oldKey, " AND ")
}

// withSameValues adds sameValues to some comparisons, if there are any.
func (x *transfer) withSameValues(comparisons []string) string {
	if len(comparisons) == 0 {
		return ""
	}
	return strings.Join(append(comparisons, x.sameValues()), " AND ")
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
