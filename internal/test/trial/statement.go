package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var placeholder = regexp.MustCompile(`\{[a-z][a-z ]*\}`)

// blanks fills in the placeholders of one action. A name keeps its value throughout, but a write is drawn anew.
type blanks struct {
	w     *world
	t     *table
	names map[string]string
	// lacking is set if the table has nothing to put in some place.
	lacking bool
}

func (w *world) blanksFor(t *table) *blanks { return &blanks{w: w, t: t, names: map[string]string{}} }

func (b *blanks) fill(sql string) string {
	return placeholder.ReplaceAllStringFunc(sql, func(match string) string {
		word := match[1 : len(match)-1]
		if write := b.write(word); write != "" {
			return write
		}
		value := b.name(word)
		b.lacking = b.lacking || value == ""
		return value
	})
}

func (b *blanks) write(word string) string {
	w, t := b.w, b.t
	switch word {
	case "insert":
		return w.insert(t, t.name, oneOf(w.dice, 1, 1, 3, 20))
	case "insert many":
		return w.insert(t, t.name, w.dice.between(100, 700))
	case "insert aside":
		return w.insert(t, b.name("side"), w.dice.between(1, 30))
	case "update":
		return fmt.Sprintf("UPDATE %s SET v = v + 1, rev = %s WHERE %s", t.name, w.nextCursor(t), w.someRows(t))
	case "delete":
		return fmt.Sprintf("DELETE FROM %s WHERE %s", t.name, w.someRows(t))
	case "move":
		return w.move(t)
	case "now":
		return w.nextCursor(t)
	}
	return ""
}

func (b *blanks) name(word string) string {
	if _, drawn := b.names[word]; !drawn {
		b.names[word] = b.draw(word)
	}
	return b.names[word]
}

func (b *blanks) draw(word string) string {
	w, t := b.w, b.t
	switch word {
	case "t":
		return t.name
	case "database":
		return w.source.name
	case "reader":
		return w.source.reader
	case "side", "other side":
		return w.newName("side_")
	case "id":
		return w.newName("")
	case "key":
		return t.keyColumns()
	case "first key":
		return t.column("key")
	case "key type":
		return t.key.sql
	case "tag":
		return t.column("tag")
	case "some":
		return w.someRows(t)
	case "part":
		return strconv.Itoa(w.dice.IntN(3))
	case "columns":
		return strings.Join(t.writable(), ", ")
	case "query":
		return w.viewQuery(t)
	case "column":
		return b.someColumn(func(role string) bool { return w.typeOf(role).name != "" })
	case "int column", "text column", "gen column":
		return b.someColumn(func(role string) bool { return role+" column" == word })
	case "renamed":
		return w.newName(roleOf(b.name("column")) + "_")
	case "type":
		return w.typeOf(roleOf(b.name("column"))).sql
	case "value":
		return w.drawValue(w.typeOf(roleOf(b.name("column"))))
	case "new column":
		return w.newName(oneOf(w.dice, w.source.types...).name + "_")
	case "new type":
		return w.typeOf(roleOf(b.name("new column"))).sql
	}
	panic("trial: no placeholder {" + word + "}")
}

func (b *blanks) someColumn(fits func(role string) bool) string {
	columns := slices.DeleteFunc(slices.Clone(b.t.columns), func(name string) bool { return !fits(roleOf(name)) })
	if len(columns) == 0 {
		return ""
	}
	return oneOf(b.w.dice, columns...)
}

func (w *world) typeOf(role string) columnType {
	for _, candidate := range w.source.types {
		if candidate.name == role {
			return candidate
		}
	}
	return columnType{}
}

func (w *world) drawValue(of columnType) string {
	return strings.ReplaceAll(oneOf(w.dice, append(slices.Clone(of.values), "NULL")...), "#", "n")
}

func (t *table) writable() []string {
	return slices.DeleteFunc(slices.Clone(t.columns), func(name string) bool { return roleOf(name) == "gen" })
}

// nextCursor often ties with the last, and is now and then NULL.
func (w *world) nextCursor(t *table) string {
	switch {
	case w.dice.percent(2):
		return "NULL"
	case t.byClock:
		return w.source.clock.values[0]
	case w.dice.percent(70):
		w.cursor++
	}
	return strconv.Itoa(w.cursor)
}

// someRows is a condition that holds for one row, a run of them, the first, the last, or some in every range.
func (w *world) someRows(t *table) string {
	if len(t.numbers) == 0 {
		return "n < 0"
	}
	last := len(t.numbers) - 1
	few := min(w.dice.IntN(20), last)
	at := w.dice.IntN(last + 1)
	return oneOf(w.dice,
		fmt.Sprint("n = ", t.numbers[at]),
		fmt.Sprint("n = ", t.numbers[at]),
		fmt.Sprintf("n BETWEEN %d AND %d", t.numbers[at], t.numbers[min(at+few, last)]),
		fmt.Sprint("n <= ", t.numbers[few/4]),
		fmt.Sprint("n >= ", t.numbers[last-few/2]),
		fmt.Sprintf("n %% %d = 1", w.dice.between(4, 60)),
	)
}

// identity gives the columns that follow from a row's number.
func identity(t *table, role, number string) string {
	value := map[string]string{"key": t.key.values[0], "part": "# % 3", "n": "#", "tag": "concat('" + tagPrefix + "', #)"}[role]
	return strings.ReplaceAll(value, "#", number)
}

func (w *world) insert(t *table, into string, count int) string {
	var values []string
	for _, column := range t.writable() {
		values = append(values, w.newValue(t, roleOf(column)))
	}
	numbers := w.source.selectNumbers(w.takeNumbers(count), count)
	return fmt.Sprintf("INSERT INTO %s (%s) SELECT %s FROM (%s) numbers", into, strings.Join(t.writable(), ", "), strings.Join(values, ", "), numbers)
}

func (w *world) newValue(t *table, role string) string {
	switch role {
	case "key", "part", "n", "tag":
		return identity(t, role, "n")
	case "rev":
		return w.nextCursor(t)
	case "shut":
		return "CASE n % 10 WHEN 0 THEN 2 WHEN 5 THEN 1 ELSE 0 END"
	case "v":
		return "0"
	case "secret":
		return w.newSecret()
	case "parent":
		// An open transaction of the trial's own may have locked any row of the parent.
		if len(t.parent.numbers) == 0 || t.family.allows >= inserts {
			return "NULL"
		}
		return fmt.Sprintf("(SELECT p.%s FROM %s p WHERE p.n = %d)", t.parent.column("key"), t.parent.name, oneOf(w.dice, t.parent.numbers...))
	}
	of := w.typeOf(role)
	value := fmt.Sprintf("CASE n %% 8 WHEN 0 THEN %s WHEN 1 THEN NULL ELSE %s END", w.drawValue(of), w.drawValue(of))
	if w.source.kind.in(postgres) {
		return fmt.Sprintf("(%s)::%s", value, of.sql)
	}
	return value
}

// move gives some rows a new key, and with it a new number.
func (w *world) move(t *table) string {
	count := w.dice.between(1, 9)
	first := 0
	if len(t.numbers) > 0 {
		first = oneOf(w.dice, t.numbers...)
	}
	number := fmt.Sprintf("(n + %d)", w.takeNumbers(count)-first)
	changes := []string{"rev = " + w.nextCursor(t)}
	// MySQL assigns from left to right, so n comes last.
	for _, role := range []string{"key", "part", "tag", "n"} {
		changes = append(changes, t.column(role)+" = "+identity(t, role, number))
	}
	return fmt.Sprintf("UPDATE %s SET %s WHERE n BETWEEN %d AND %d", t.name, strings.Join(changes, ", "), first, first+count-1)
}

func (w *world) takeNumbers(count int) (first int) {
	first = w.lastNumber + 1
	w.lastNumber += count
	return first
}
