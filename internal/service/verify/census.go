package verify

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// census counts rows where they are keyed by their values. A row that changes cannot be traced from look to look
// there, so counts have to say what keys cannot.
type census struct {
	// unheld is how many of the source's rows the replica lacked at the latest look.
	unheld int64
	// source and replica hold the number of rows at each look after the first.
	source, replica []int64
}

// takeCensus is readSource for such a table, which the source has to read whole in any case.
func (c *comparison) takeCensus(ctx context.Context) error {
	held, err := c.audit.Count()
	if err != nil {
		return err
	}
	var rows int64
	var key row.Row
	c.census.unheld = 0
	err = c.reader.Scan(ctx, reader.Scan{Order: c.reader.Key}, func(r reader.Row) error {
		rows++
		key = r.Values.Pick(key[:0], c.reader.Key)
		found, err := c.audit.Find(key)
		if err != nil {
			return err
		}
		if digest(found) != digest(r.Values) {
			c.census.unheld++
		}
		return c.noteSource(r)
	})
	c.census.source = append(c.census.source, rows)
	c.census.replica = append(c.census.replica, held)
	return err
}

// clearVanished leaves no more vanished suspects than there are rows that they could have become: those that the
// replica lacks, and that are no suspects themselves.
func (c *comparison) clearVanished() error {
	successors := c.census.unheld
	err := c.suspects.each(func(s suspect) error {
		if s.latest.source != absent {
			successors--
		}
		return nil
	})
	if err != nil {
		return err
	}
	return c.suspects.each(func(s suspect) error {
		if s.finding != vanished {
			return nil
		}
		successors--
		if successors >= 0 {
			return nil
		}
		return c.suspects.clear(s)
	})
}

// amend corrects a report by the counts. They do not tell which rows are meant.
func (c census) amend(r *Report, pace *pace) {
	if r.Unjudged.Count == 0 {
		return
	}
	// With no pass to remove it, the earlier form of each changing row looks extra.
	if pace.unserved {
		r.Extra.reduce(r.Unjudged.Count)
	}
	// A replica that always had fewer rows than the source ever had lacks some. A few looks could find that by chance.
	if pace.unserved || pace.looks == maxLooks {
		shortfall := min(r.Rows, slices.Min(c.source)) - slices.Max(c.replica) - r.Missing.Count
		shortfall = max(0, min(shortfall, r.Unjudged.Count))
		r.Missing.Count += shortfall
		r.Unjudged.reduce(shortfall)
	}
}

// reduce takes up to count rows off, and with them the keys, as it is not known which rows remain.
func (f *Faults) reduce(count int64) {
	if count > 0 {
		*f = Faults{Count: max(0, f.Count-count)}
	}
}
