package pull

import (
	"bytes"
	"errors"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

var errOutOfOrder = errors.New("the source sorts the key differently from how it compares it; if this lasts, set another primaryKey")

// cutter cuts the rows of the ranges that are read whole into new ranges. A run of such ranges keeps its outer bounds,
// so the chain stays whole.
type cutter struct {
	ranges []replica.Range
	whole  []bool
	page   *replica.Page

	// current is the old range that is being read. Those before it are done.
	current int
	// lastKey is the key of the last row added, and lastRange its old range.
	lastKey   row.Row
	lastRange int
	// open is the new range that is being filled, if any.
	open      *replica.Range
	openBytes int
}

func (c *cutter) add(r reader.Row, key row.Row) {
	c.advance(r.Bucket)
	c.begin()
	if c.open.Rows == rangeRows || c.openBytes >= rangeBytes {
		high := bytes.Clone(c.lastKey)
		c.close(high)
		c.open = &replica.Range{Low: high, Keys: make(row.Row, 0, rangeRows*len(key)), Hashes: make([]uint64, 0, rangeRows)}
	}
	c.open.Add(key, r.Hash)
	c.openBytes += len(r.Values)
	c.lastKey = append(c.lastKey[:0], key...)
	c.lastRange = r.Bucket
}

// advance completes the old ranges before the given one.
func (c *cutter) advance(to int) {
	for ; c.current < to; c.current++ {
		old := c.ranges[c.current]
		if !c.whole[c.current] {
			continue
		}
		c.begin()
		switch {
		case isTail(old) && c.open.Rows > 0:
			c.close(bytes.Clone(c.lastKey))
		case !isTail(old):
			c.page.Replaced = append(c.page.Replaced, old.Low)
			if next := c.current + 1; next == len(c.ranges) || !c.whole[next] {
				c.close(old.High)
			}
		}
	}
}

// stopBefore ends the page ahead of a row of the given old range, and returns the stretch that is left of that range.
func (c *cutter) stopBefore(index int) (after, until row.Row) {
	c.advance(index)
	old := c.ranges[index]
	after = old.Low
	if len(c.lastKey) > 0 && c.lastRange == index {
		after = bytes.Clone(c.lastKey)
		if !isTail(old) {
			c.page.Replaced = append(c.page.Replaced, old.Low)
			c.page.Remainder = &replica.Range{Low: after, High: old.High}
		}
	}
	if c.open != nil {
		c.close(after)
	}
	return after, old.High
}

func (c *cutter) begin() {
	if c.open == nil {
		c.open = &replica.Range{Low: c.ranges[c.current].Low}
	}
}

func (c *cutter) close(high row.Row) {
	c.open.High = high
	c.page.Ranges = append(c.page.Ranges, *c.open)
	c.open = nil
	c.openBytes = 0
}
