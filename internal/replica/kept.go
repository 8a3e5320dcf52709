package replica

import (
	"errors"
	"slices"
)

// This file is the rule for kept rows: the rows of a followed table that the source no longer has.
//
// A page can take a row out of a table in three ways only. It prunes, which checkPruning allows on such a table just
// for reconcile. It names a row that the source still has outside where, which is set aside if there is any doubt.
// Or it swaps in a rebuilt table, and then handOver carries each row across or sets it aside.
// account.go holds it to that, and dropped.go says when a column goes from these rows.

var errWouldPruneKeptRows = errors.New("a mirror pass would delete rows that the table has kept; sync again, which sets them aside first")

func (c commit) checkPruning() error {
	if c.page.Pruning == PruneToMirror && c.table.Target().Keeps {
		return errWouldPruneKeptRows
	}
	return nil
}

// handOver runs before the live table is dropped for the built one.
func (c commit) handOver(x *transfer) error {
	live := c.table.Live
	built := c.table.Building
	sameTable := live.From.SameTable(built.From)
	if sameTable && (live.Keeps || len(c.table.Aside) > 0) {
		if err := c.followMigration(x); err != nil {
			return err
		}
	}
	sameRows := live.From.SameRows(built.From)
	if !live.Keeps || sameRows && c.page.Pruning == PruneToReconcile {
		return nil
	}
	present := x.identicalRow()
	if sameTable && live.From.Database == built.From.Database {
		present = x.sameRow()
	}
	return x.run(present, func() error {
		before, err := c.countRows()
		if err != nil {
			return err
		}
		if sameRows && built.Keeps && !built.Resync {
			placed, err := x.place(x.renumbered())
			if err != nil {
				return err
			}
			built.Rows += placed
		}
		if err := c.setAside(x, asideReason(*live, *built)); err != nil {
			return err
		}
		return c.checkAccount(x, before)
	})
}

func asideReason(live, built Contents) string {
	switch {
	case live.From == Provenance{}:
		return "the table was being rebuilt during an upgrade"
	case !live.From.SameDatabase(built.From):
		return "the source is another database"
	case !live.From.SameTable(built.From):
		return "the source is another table"
	case !live.From.SameRows(built.From):
		return "where has changed"
	case !built.Keeps:
		return "the table is now mirrored"
	case built.Resync:
		return "the table was resynced"
	case live.From.Database != built.From.Database:
		return "the source's database was replaced"
	default:
		return "a change of columns or key could not be matched"
	}
}

// transferFromLive returns nil if the live table has no column left that may be kept.
func (c commit) transferFromLive() (*transfer, error) {
	// Something else may have dropped the table, or columns of it.
	present, err := c.conn.Strings("SELECT name FROM pragma_table_info(?)", c.table.Name())
	if err != nil {
		return nil, err
	}
	x := &transfer{
		conn:    c.conn,
		from:    *c.table.Live,
		to:      c.table.Building,
		toName:  c.table.buildName(),
		dropped: c.page.Shape.Dropped,
	}
	x.from.Layout = x.from.Layout.without(func(column Column) bool {
		return !slices.Contains(present, column.Name) || slices.Contains(c.page.Shape.LeftOut, column.Name)
	})
	if len(x.from.Layout.Columns) == 0 {
		return nil, nil
	}
	stored := *c.table.Live
	stored.Except.Long = slices.DeleteFunc(slices.Clone(stored.Except.Long), func(name string) bool { return !slices.Contains(present, exactName(name)) })
	x.readFrom(c.table.Name(), stored, c.page.Shape.Money)
	if err := x.matchColumns(); err != nil {
		return nil, err
	}
	return x, nil
}

// followMigration applies the source's renames and plain drops to the old rows, and to those set aside earlier.
func (c commit) followMigration(x *transfer) error {
	dropped, err := c.plainlyDropped(x)
	if err != nil {
		return err
	}
	x.from.Layout = x.from.Layout.without(func(was Column) bool { return slices.Contains(dropped, was.Name) })

	ofThisTable := func(a Aside) bool { return a.From.SameTable(x.to.From) }
	if err := dropAsideColumns(c.conn, c.table, dropped, ofThisTable); err != nil {
		return err
	}
	for _, was := range x.from.Layout.Columns {
		if err := renameAsideColumn(c.conn, c.table, was.Name, x.destination(was.Name), ofThisTable); err != nil {
			return err
		}
	}
	return nil
}
