package verify

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/source/reader"
)

// A value that flips at random fools one more pass and look at most one time in four. Looks with no pass between
// them are cheaper, and catch it too as soon as one finds the value that the replica holds.
const (
	// minLooks and maxLooks count the looks after the first. Up to minLooks, each has a pass, whatever that costs.
	minLooks = 2
	maxLooks = 14

	// What the looks and passes beyond minLooks may cost together.
	spareRows        = 1_000_000
	spareMeteredRows = 20_000
	spareTime        = 15 * time.Second

	// Bounds of the pause that stands in for a pass.
	minPause = 10 * time.Millisecond
	maxPause = time.Second
)

// pace decides how many looks and passes a comparison can afford.
type pace struct {
	looks int
	// unserved is set once a call for a pass has run none.
	unserved bool

	passRows, rowsLeft int64
	passTime           time.Duration
	deadline           time.Time
}

func newPace(p *reader.Reader, rows int64) *pace {
	pace := &pace{passRows: rows, rowsLeft: spareRows}
	if p.Dialect.BillsRows {
		pace.rowsLeft = spareMeteredRows
	}
	return pace
}

// allowsLook counts in one more look that reads so many rows, if it is affordable.
func (p *pace) allowsLook(rows int64) bool {
	if p.looks == minLooks {
		p.deadline = time.Now().Add(spareTime)
	}
	if p.looks >= minLooks && (p.looks == maxLooks || time.Now().After(p.deadline) || !p.spend(rows, 0)) {
		return false
	}
	p.looks++
	return true
}

// spend takes rows from the allowance, if that leaves the reserve.
func (p *pace) spend(rows, reserve int64) bool {
	if rows+reserve > p.rowsLeft {
		return false
	}
	p.rowsLeft -= rows
	return true
}

// wait comes before a look. It runs a pass if that is affordable, and else gives the source time to change.
func (p *pace) wait(ctx context.Context, catchUp func() (passed bool, err error)) error {
	// A pass leaves as much as it takes, so that passes never use up what the looks need.
	if !p.unserved && (p.looks <= minLooks || p.spend(p.passRows, p.passRows)) {
		started := time.Now()
		passed, err := catchUp()
		p.passTime = time.Since(started)
		p.unserved = !passed
		return err
	}
	select {
	case <-time.After(min(max(p.passTime/2, minPause), maxPause)):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
