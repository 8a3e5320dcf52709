package replica

import (
	"errors"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// commit is one page on its way into the file.
type commit struct {
	conn    *sqlite.Conn
	table   *Table
	page    *Page
	written *Written
	// held is that of the batch.
	held bool
}

func (c commit) apply() error {
	t := c.table
	if t.Token != c.page.From || !t.Active() {
		return ErrStale
	}
	t.Token = c.page.To
	t.Checkpoint = c.page.Checkpoint
	for _, step := range []func() error{c.enforce, c.releaseHeld, c.start, c.noteShape, c.checkPruning, c.writeRows, c.complete, c.endPass} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (c commit) layout() Layout { return c.table.Target().Layout }

func (c commit) target() string { return sqlite.Quote(c.table.targetName()) }

// enforce comes first, since a page's layout says that the rows were read under its masks.
func (c commit) enforce() error {
	if err := c.table.enforce(c.conn, c.page.Shape.Rules); err != nil {
		return err
	}
	c.table.Seen = c.page.Shape.Seen
	return nil
}

// start prepares the table and its ranges for a pass.
func (c commit) start() error {
	switch c.page.Kind {
	case StartBuild:
		return c.startBuild()
	case StartReread:
		c.table.Repair = false
		return errors.Join(c.recount(), forgetRanges(c.conn, c.table.ID))
	case StartComparison:
		c.table.Logged = false
		if err := c.forgetChangedHashes(); err != nil {
			return err
		}
		return c.joinSmallRanges()
	default:
		return nil
	}
}

func (c commit) recount() (err error) {
	c.table.Target().Rows, err = c.conn.Int("SELECT count(*) FROM " + c.target())
	return err
}

// noteShape keeps the record of where the rows come from up to date, as a source moves or is upgraded,
// and the table's declaration too.
func (c commit) noteShape() error {
	target := c.table.Target()
	target.Layout = c.page.Shape.Layout
	target.From = c.page.Shape.From
	target.Subset = c.page.Shape.Subset
	target.Keeps = target.Keeps || c.table.Definition.Followed()
	if cursor := c.page.Shape.Cursor; cursor != "" && !slices.Contains(c.table.CursorColumns, cursor) {
		c.table.CursorColumns = append(slices.Clip(c.table.CursorColumns), cursor)
	}
	target.KeyConfigured = len(c.table.Definition.PrimaryKey) > 0
	for _, name := range c.page.Shape.LeftOut {
		if slices.ContainsFunc(c.table.Aside, func(aside Aside) bool { return aside.Layout.HasColumns([]string{name}) }) {
			c.table.Scrubbing = fileToVacuum
		}
	}
	if err := dropAsideColumns(c.conn, c.table, c.page.Shape.LeftOut, everyAside); err != nil {
		return err
	}
	return target.declare(c.conn, c.table.targetName())
}

func (c commit) writeRows() error {
	if c.held && (c.page.Kind == DepartedKeys || c.page.Kind == DoubtfulKeys) {
		return c.deferRows(nil)
	}
	switch c.page.Kind {
	case RangeRows:
		return c.writeRanges()
	case PolledRows:
		return c.upsert(c.page.Rows)
	case LoggedRows:
		c.table.Logged = true
		if err := c.noteChangedKeys(c.page.Gone); err != nil {
			return err
		}
		return c.replaceRows(c.page.Gone, c.page.Rows)
	case DepartedKeys:
		return c.deleteDeparted()
	case DoubtfulKeys:
		return errors.Join(c.setDoubtfulAside(), c.deleteDeparted())
	default:
		return nil
	}
}

// writeRanges deletes before it inserts: a key that SQLite takes for the same as a vanished one, such as 1.0 for 1,
// must not be deleted with it.
func (c commit) writeRanges() error {
	vanished, err := c.replaceRanges()
	if err != nil {
		return err
	}
	patchedAway, err := c.applyPatches()
	if err != nil {
		return err
	}
	gone, err := c.notKept(append(vanished, patchedAway...))
	if err != nil {
		return err
	}
	if c.defersRows() {
		return c.deferRows(gone)
	}
	return c.replaceRows(gone, c.page.Rows)
}

// notKept returns those of the vanished keys whose rows are to be deleted. A followed member keeps only what readers
// have seen, since only the live table is searched for rows that have left its where.
func (c commit) notKept(vanished row.Row) (gone row.Row, err error) {
	switch {
	case c.page.Pruning != PruneNothing:
		return vanished, nil
	case !c.held:
		return nil, nil
	case c.table.Building != nil:
		// The swap carries the live rows over.
		return vanished, nil
	case !c.table.Holding:
		return nil, nil
	}
	_, absent, err := partByPresence(c.conn, *c.table, slices.Collect(c.layout().eachKey(vanished)))
	return slices.Concat(absent...), err
}

func (c commit) replaceRows(vanished, rows row.Row) error {
	if err := c.deleteRows(c.table.targetName(), c.table.Target(), vanished); err != nil {
		return err
	}
	return c.upsert(rows)
}

// deleteDeparted deletes from the live table also during a rebuild, so that those rows are not taken for kept ones.
func (c commit) deleteDeparted() error {
	if err := c.noteChangedKeys(c.page.Rows); err != nil {
		return err
	}
	return c.deleteRows(c.table.Name(), c.table.Live, c.page.Rows)
}

func (c commit) deleteRows(table string, contents *Contents, keys row.Row) error {
	if len(keys) == 0 {
		return nil
	}
	return c.withStatement("DELETE FROM "+sqlite.Quote(table)+" WHERE "+contents.Layout.keyEquals(), func(run func(row.Row) error) error {
		for key := range contents.Layout.eachKey(keys) {
			if err := run(key); err != nil {
				return err
			}
			c.written.Deleted += c.conn.Changes()
			contents.Rows -= c.conn.Changes()
			contents.effect.deleted += c.conn.Changes()
		}
		return nil
	})
}

// withStatement prepares a statement for use to run many times.
func (c commit) withStatement(sql string, use func(run func(row.Row) error) error) error {
	stmt, err := c.conn.Prepare(sql)
	if err != nil {
		return err
	}
	defer stmt.Close()
	return use(func(args row.Row) error { return stmt.Run(args, nil) })
}

func (c commit) complete() error {
	if !c.page.Complete || c.held {
		return nil
	}
	if err := c.writeDeferred(); err != nil {
		return err
	}
	if err := c.joinSmallRanges(); err != nil {
		return err
	}
	if c.page.Pruning != PruneNothing {
		if err := c.deleteUnlisted(); err != nil {
			return err
		}
	}
	c.table.Ready = true
	if c.table.Building == nil {
		return nil
	}
	return c.swap()
}

func (c commit) endPass() error {
	t := c.table
	end := c.page.End
	if c.held {
		end = nil
	}
	if t.Live != nil {
		t.Live.effect.midPass = end == nil
	}
	t.PassRows += c.written.Upserted
	t.Target().Statistics.Changes += c.written.Upserted + c.written.Deleted
	t.Recovered += c.written.Recovered
	if c.written.Upserted > 0 || end != nil {
		t.Error = ""
	}
	if end == nil {
		return nil
	}
	t.Cursor = end.Cursor
	t.Protection = end.Protection
	t.Alone = end.Alone
	if err := t.setFreshAt(c.conn, end.Began); err != nil {
		return err
	}
	if !end.Compared.IsZero() {
		t.ComparedAt = end.Compared.UnixMilli()
	}
	t.LastRun = time.Now().UnixMilli()
	t.LastRows = t.PassRows
	t.PassRows = 0
	if err := syncIndexes(c.conn, t, end.Indexes); err != nil {
		return err
	}
	return t.Live.analyze(c.conn, t.Name())
}
