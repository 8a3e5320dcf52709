package pull

import (
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// maxMarks bounds a checkpoint's size while a transaction stays open, or during a lookback.
const maxMarks = 12

// position is how far a cursor has been followed.
type position struct {
	// Marks are cursor values that passes began at, oldest first. If Settled is set, no row can still appear below
	// the first. Otherwise one can appear anywhere.
	Marks   []mark `json:"marks,omitempty"`
	Settled bool   `json:"settled,omitempty"`
	// Raised is the index of a mark that the pass under way need not look below, although it is not settled.
	Raised *int `json:"raised,omitempty"`
}

// mark is the highest cursor value at some moment. It is safe once nothing can still commit below it.
type mark struct {
	Value row.Row   `json:"value"`
	Seen  time.Time `json:"seen"`
	// LookbackOver is set once the lookback has passed. Waits are the transactions that were open then, and still are.
	LookbackOver bool     `json:"aged,omitempty"`
	Waits        []string `json:"waits,omitempty"`
	// Steady is when Waits last changed. CaughtUp is set once a later pass has read all that is committed below the
	// mark. Nothing more appears there until one of Waits ends.
	Steady   time.Time `json:"steady,omitzero"`
	CaughtUp bool      `json:"caughtUp,omitempty"`
	// At stands for the rows with this value, and Above for those between it and the next mark.
	At    reader.Digest `json:"at,omitzero"`
	Above reader.Digest `json:"above,omitzero"`
}

func (p *position) sound() bool {
	if p.Raised != nil {
		return *p.Raised >= 0 && *p.Raised < len(p.Marks)
	}
	return !p.Settled || len(p.Marks) > 0
}

func (p *position) values() (values []row.Row) {
	for _, m := range p.Marks {
		values = append(values, m.Value)
	}
	return values
}

// floor is the lowest value that the pass under way must look at, or nil if a new row can be anywhere.
func (p *position) floor() row.Row {
	if p.Raised == nil && !p.Settled {
		return nil
	}
	return p.Marks[p.floorIndex()].Value
}

func (p *position) floorIndex() int {
	if p.Raised == nil {
		return 0
	}
	return *p.Raised
}

// raiseFloor finds the newest mark below which nothing can have been committed since the last pass.
func (p *position) raiseFloor(open []source.Transaction) {
	stillOpen := map[string]bool{}
	for _, t := range open {
		stillOpen[t.ID] = !t.Recurs
	}
	p.Raised = nil
	for i, m := range p.Marks {
		if m.CaughtUp && len(m.Waits) > 0 && !slices.ContainsFunc(m.Waits, func(id string) bool { return !stillOpen[id] }) {
			p.Raised = &i
		}
	}
}

// endPass records that a pass has read its rows.
func (p *position) endPass(began time.Time) {
	p.Raised = nil
	for i := range p.Marks {
		m := &p.Marks[i]
		m.CaughtUp = m.LookbackOver && !m.Steady.IsZero() && began.Sub(m.Steady) > source.IDReuse
	}
}

// retreatTo makes a value the newest mark. reached counts the marks that are not above it.
// What is below a settled mark is settled too.
func (p *position) retreatTo(value row.Row, reached int, now time.Time) {
	p.Marks = p.Marks[:reached]
	p.add(value, now)
	if reached == 0 {
		p.Marks[0].LookbackOver = p.Settled
	}
}

// top is the newest mark's value, or nil.
func (p *position) top() row.Row {
	if len(p.Marks) == 0 {
		return nil
	}
	return p.Marks[len(p.Marks)-1].Value
}

// add adds a mark if the highest cursor has moved.
func (p *position) add(highest row.Row, now time.Time) {
	if slices.Equal(p.top(), highest) {
		return
	}
	if len(p.Marks) == maxMarks {
		p.dropMark()
	}
	p.Marks = append(p.Marks, mark{Value: highest, Seen: now})
}

// dropMark merges away the inner mark whose neighbours are closest in time.
func (p *position) dropMark() {
	gap := func(i int) time.Duration { return p.Marks[i+1].Seen.Sub(p.Marks[i-1].Seen) }
	closest := 1
	for i := 2; i < len(p.Marks)-1; i++ {
		if gap(i) < gap(closest) {
			closest = i
		}
	}
	p.Marks[closest-1].Above.Merge(p.Marks[closest].At)
	p.Marks[closest-1].Above.Merge(p.Marks[closest].Above)
	p.Marks = slices.Delete(p.Marks, closest, closest+1)
}

// newestSafe brings the marks up to date with the open transactions, and returns the newest safe one, or -1.
func (p *position) newestSafe(open []source.Transaction, guard reader.Guard, now time.Time) int {
	newest := -1
	for i := range p.Marks {
		m := &p.Marks[i]
		safe := guard.Lookback == 0 || now.Sub(m.Seen) >= guard.Lookback
		if guard.Protection != source.Lookback {
			m.waitFor(m.stillWaits(open), now)
			m.LookbackOver = m.LookbackOver || safe
			safe = m.LookbackOver && len(m.Waits) == 0
		}
		if safe {
			newest = i
		}
	}
	return newest
}

func (m *mark) waitFor(waits []string, now time.Time) {
	slices.Sort(waits)
	if !m.LookbackOver || m.Steady.IsZero() || !slices.Equal(waits, m.Waits) {
		m.Steady = now
		m.CaughtUp = false
	}
	m.Waits = waits
}

func (m *mark) stillWaits(open []source.Transaction) []string {
	waited := map[string]bool{}
	for _, id := range m.Waits {
		waited[id] = true
	}
	gone := len(m.Waits)
	for _, t := range open {
		if waited[t.ID] {
			gone--
		}
	}
	waited[source.AnyTransaction] = gone > 0
	var waits []string
	for _, t := range open {
		if !m.LookbackOver || waited[t.ID] || waited[t.Was] {
			waits = append(waits, t.ID)
		}
	}
	return waits
}

// settleAt makes the mark at an index the first. -1 changes nothing.
func (p *position) settleAt(index int) {
	if index >= 0 {
		p.Marks = p.Marks[index:]
		p.Settled = true
	}
}
