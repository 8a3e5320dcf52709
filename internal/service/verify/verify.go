// Package verify compares a table's real rows with its source, in bounded memory.
//
// The two sides cannot be read at one instant, so a row that differs at the first look is only a suspect. The replica
// then catches up, and the suspects are looked at again, several times. Each ends in one of three ways:
//
//   - Equal: a look found the replica holding what the source had, at that look or the one before.
//   - A fault: every look found it missing, or extra, or different with neither side changed.
//   - Unjudged: anything else.
package verify

import (
	"context"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Table compares a table with its source. catchUp should run a pass, and is called between looks until it runs none.
// After replica.ErrReshaped the reader is out of date, and the caller may try again with a new one.
func Table(ctx context.Context, file *replica.Replica, p *reader.Reader, catchUp func() error) (Report, error) {
	c := comparison{file: file, reader: p, runPass: catchUp}
	if p.Definition.Followed() {
		c.outside = p.KeysOutside()
	}
	table := c.record()
	if !c.fits(table) {
		passed, err := c.catchUp()
		if err != nil {
			return Report{}, err
		}
		table = c.record()
		switch {
		case c.fits(table):
		case passed:
			return Report{}, replica.ErrReshaped
		default:
			return Report{Problem: "the replica does not have the source's columns and key yet; sync it"}.concluded(), nil
		}
	}
	err := file.Audit(ctx, table, func(audit *replica.Audit) error { return c.run(ctx, audit) })
	if errors.Is(err, sqlite.ErrSQL) {
		return Report{Problem: "the table in the replica was dropped or altered (" + err.Error() + "); sync it"}.concluded(), nil
	}
	if err != nil {
		return Report{}, err
	}
	return c.report.concluded(), nil
}

type comparison struct {
	file   *replica.Replica
	reader *reader.Reader
	// outside reads the keys that a followed table's where leaves out. It is nil for other tables.
	outside *reader.Reader
	runPass func() error

	audit    *replica.Audit
	suspects suspects
	census   census
	report   Report
}

func (c *comparison) record() replica.Table {
	table, _ := c.file.Table(c.reader.Definition.DestTable)
	return table
}

func (c *comparison) fits(table replica.Table) bool {
	return table.Live != nil && table.Live.Layout.Equal(pull.Layout(c.reader))
}

// catchUp reports whether a pass ran. None does where the table is paused or not served.
func (c *comparison) catchUp() (passed bool, err error) {
	before := c.record()
	err = c.runPass()
	return c.record().Token != before.Token, err
}

func (c *comparison) run(ctx context.Context, audit *replica.Audit) error {
	c.audit = audit
	if err := c.suspects.open(audit.Conn); err != nil {
		return err
	}
	defer c.suspects.close()
	if err := c.findSuspects(ctx); err != nil {
		return err
	}
	pace := newPace(c.reader, c.report.Rows)
	for c.suspects.count > 0 && pace.allowsLook(c.lookCost()) {
		if err := audit.Await(func() error { return pace.wait(ctx, c.catchUp) }); err != nil {
			return err
		}
		if err := c.lookAgain(ctx); err != nil {
			return err
		}
	}
	err := c.suspects.each(func(s suspect) error {
		c.listFor(s.finding).add(s.key)
		return nil
	})
	if c.reader.KeyedByValues() {
		c.census.amend(&c.report, pace)
	}
	return err
}

func (c *comparison) listFor(f finding) *Faults {
	switch f {
	case missing:
		return &c.report.Missing
	case extra:
		return &c.report.Extra
	case different:
		return &c.report.Different
	default:
		return &c.report.Unjudged
	}
}

// findSuspects is the first look, at every row.
func (c *comparison) findSuspects(ctx context.Context) error {
	if err := errors.Join(c.reader.CheckNoNullKeys(ctx, ""), c.reader.CheckUniqueKeys(ctx, "")); err != nil {
		return err
	}
	var key row.Row
	err := c.reader.Scan(ctx, reader.Scan{Order: c.reader.Key}, func(r reader.Row) error {
		c.report.Rows++
		key = r.Values.Pick(key[:0], c.reader.Key)
		held, err := c.audit.Find(key)
		if err != nil {
			return err
		}
		if !slices.Equal(held, r.Values) && digest(held) != digest(r.Values) {
			first := look{source: digest(r.Values), version: int64(r.Hash), replica: digest(held)}
			if err := c.suspects.add(key, first); err != nil {
				return err
			}
		}
		if held == nil {
			return nil
		}
		return c.audit.MarkSeen(held.Pick(key[:0], c.reader.Key))
	})
	if err != nil {
		return err
	}
	err = c.audit.Unseen(func(held row.Row) error {
		if c.reader.Definition.Followed() && c.outside == nil {
			c.report.Kept++
			return nil
		}
		return c.suspects.add(held.Pick(nil, c.reader.Key), look{replica: digest(held)})
	})
	if err != nil || c.outside == nil {
		return err
	}
	// Kept rows may be many, and are no reason for a pass.
	if err := c.readOutside(ctx); err != nil {
		return err
	}
	return c.suspects.each(func(s suspect) error {
		if !c.keeps(s.latest) {
			return nil
		}
		c.report.Kept++
		return c.suspects.clear(s)
	})
}

// keeps reports that a followed table rightly holds a row, which the source has deleted.
func (c *comparison) keeps(l look) bool {
	return c.reader.Definition.Followed() && l.finding() == extra && !l.outside
}

// lookAgain reads the suspects on both sides, and clears those that agree.
func (c *comparison) lookAgain(ctx context.Context) error {
	if err := c.readSource(ctx); err != nil {
		return err
	}
	if err := c.audit.Refresh(); err != nil {
		return err
	}
	err := c.suspects.each(c.judge)
	if err != nil || !c.reader.KeyedByValues() {
		return err
	}
	return c.clearVanished()
}

func (c *comparison) judge(s suspect) error {
	held, err := c.audit.Find(s.key)
	if err != nil {
		return err
	}
	now := s.latest
	now.replica = digest(held)
	gone := now.source == absent && now.replica == absent
	switch {
	case gone && c.reader.KeyedByValues() && s.finding != extra:
		s.finding = vanished
	case now.replica == now.source, now.replica == s.sourceBefore:
		return c.suspects.clear(s)
	case c.keeps(now):
		c.report.Kept++
		return c.suspects.clear(s)
	case now.finding() != s.finding, s.finding == different && now.fingerprint() != s.fingerprint:
		s.finding = moving
	default:
		return nil
	}
	return c.suspects.saveFinding(s)
}
