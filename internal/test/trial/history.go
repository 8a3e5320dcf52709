package main

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unique"
)

// version is one row at one time, with all its values.
type version = unique.Handle[versionOf]

type versionOf struct{ tag, values string }

const tagPrefix = "tag-"

// contents is a table's rows, on either side.
type contents struct {
	// absent is set if there is no such table. The source's state then has the rows of the one before.
	absent  bool
	columns string
	// rows counts, as a table with no key may have a row twice.
	rows map[version]int
	// tags includes, at the source, those of the rows outside the where.
	tags map[string]bool
}

func contentsOf(g grid) contents {
	g = g.joined()
	order := make([]int, len(g.columns))
	names := slices.Sorted(slices.Values(g.columns))
	for i, name := range names {
		order[i] = slices.Index(g.columns, name)
	}
	c := contents{columns: strings.Join(names, " "), rows: map[version]int{}, tags: map[string]bool{}}
	for _, cells := range g.rows {
		var values strings.Builder
		for _, i := range order {
			values.WriteString("\t" + g.columns[i] + "=" + cells[i])
		}
		row := unique.Make(versionOf{tagIn(cells), values.String()})
		c.rows[row]++
		c.tags[row.Value().tag] = true
	}
	return c
}

func tagIn(cells []string) string {
	for _, cell := range cells {
		if strings.HasPrefix(cell, "'"+tagPrefix) {
			return cell
		}
	}
	return ""
}

func (c contents) count() (rows int) {
	for _, count := range c.rows {
		rows += count
	}
	return rows
}

func (c contents) equal(other contents) bool {
	return c.absent == other.absent && c.columns == other.columns && maps.Equal(c.rows, other.rows) && maps.Equal(c.tags, other.tags)
}

// state is what the source had from one step until the next state.
type state struct {
	contents
	step int
	// by is a time at which the step was over.
	by time.Time
	// blurred marks the time within a step that commits more than once. Its rows are those of the state before or after.
	blurred bool
}

// history is the states of one table, the oldest first.
type history []state

func (h history) last() state { return h[len(h)-1] }

// since returns the states that the source may have had at a time or later.
func (h history) since(moment time.Time) history {
	first := len(h) - 1
	for first > 0 && h[first].by.After(moment) {
		first--
	}
	return h[first:]
}

// at returns the place of the state that held after a step.
func (h history) at(step int) int {
	at := len(h) - 1
	for at > 0 && h[at].step > step {
		at--
	}
	return at
}

// covers says why a replica cannot be one that has every change from before these states. Each of its rows may be as of
// another of them, since a pass is no snapshot. With keeps, it may also have the rows that the source has deleted.
func (h history) covers(replica contents, keeps bool) error {
	if !slices.ContainsFunc(h, func(s state) bool { return s.columns == replica.columns }) && !replica.absent {
		return fmt.Errorf("the replica has the columns (%s), and the source (%s)", replica.columns, h.last().columns)
	}
	var wrong []string
	for row := range h[0].rows {
		if least, _ := h.counts(row); replica.rows[row] < least {
			wrong = append(wrong, fmt.Sprintf("%s lacks:%s", row.Value().tag, row.Value().values))
		}
	}
	// A pass that a migration overtakes may bring new values under the old columns, which the source never had together.
	migrated := slices.ContainsFunc(h, func(s state) bool { return s.columns != h[0].columns })
	for row, count := range replica.rows {
		if _, most := h.counts(row); count > most && !migrated && (!keeps || h.alwaysHas(row.Value().tag)) {
			wrong = append(wrong, fmt.Sprintf("%s extra:%s", row.Value().tag, row.Value().values))
		}
	}
	return listed(wrong)
}

// accountsFor says why the rows that a followed table has kept cannot all be the source's. Each must agree with some
// version of that row, in the columns that the table has had throughout.
func (h history) accountsFor(replica contents) error {
	throughout := strings.Fields(h[0].columns)
	for _, s := range h {
		columns := strings.Fields(s.columns)
		throughout = slices.DeleteFunc(throughout, func(name string) bool { return !slices.Contains(columns, name) })
	}
	permanent := func(row version) string {
		var cells []string
		for cell := range strings.SplitSeq(row.Value().values, "\t") {
			name, value, _ := strings.Cut(cell, "=")
			if slices.Contains(throughout, name) {
				// A column that is retyped gives its kept rows another storage class.
				cells = append(cells, strings.Trim(value, "'"))
			}
		}
		return strings.Join(cells, "\t")
	}
	versions := map[version]bool{}
	for _, s := range h {
		for row := range s.rows {
			versions[row] = true
		}
	}
	had := map[string]bool{}
	for row := range versions {
		if !h.last().tags[row.Value().tag] {
			had[permanent(row)] = true
		}
	}
	var wrong []string
	for row, count := range replica.rows {
		if tag := row.Value().tag; !h.last().tags[tag] && (count > 1 || !had[permanent(row)]) {
			wrong = append(wrong, fmt.Sprintf("%s kept:%s", tag, row.Value().values))
		}
	}
	return listed(wrong)
}

func (h history) counts(row version) (least, most int) {
	least = h[0].rows[row]
	for _, s := range h {
		least = min(least, s.rows[row])
		most = max(most, s.rows[row])
	}
	return least, most
}

func (h history) alwaysHas(tag string) bool {
	return !slices.ContainsFunc(h, func(s state) bool { return !s.tags[tag] })
}

// around returns the one state at a place, and with a blurred one the next too.
func (h history) around(at int) history {
	if h[at].blurred {
		return h[at : at+2]
	}
	return h[at : at+1]
}

func listed(wrong []string) error {
	if len(wrong) == 0 {
		return nil
	}
	slices.Sort(wrong)
	return fmt.Errorf("%d differences, first:\n    %s", len(wrong), strings.Join(wrong[:min(len(wrong), 4)], "\n    "))
}
