package replica

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Probes and the log show that a table is current with no pass. _tideline_current keeps that for whoever has only the
// file: the next start, an export, and a replica that reads this one. It is apart from the records, which are large.

// SaveCurrent raises the FreshAt of the tables with the given names, unless they have no copy.
func (r *Replica) SaveCurrent(ctx context.Context, currentAt map[string]time.Time) error {
	var raised []Table
	return r.write(ctx, func(conn *sqlite.Conn) error {
		for name, at := range currentAt {
			if t, _ := r.Table(name); t.FreshAt != 0 && at.UnixMilli() > t.FreshAt {
				t.FreshAt = at.UnixMilli()
				raised = append(raised, t)
			}
		}
		return saveCurrent(conn, raised)
	}, func() { r.remember(raised...) })
}

func saveCurrent(conn *sqlite.Conn, tables []Table) error {
	replace, err := conn.Prepare("REPLACE INTO _tideline_current VALUES (?, ?)")
	if err != nil {
		return err
	}
	defer replace.Close()
	// No table has the ID 0. That row is the time of this write, which shows whether the disk takes any.
	for _, t := range append(tables, Table{FreshAt: time.Now().UnixMilli()}) {
		if err := replace.Run(row.Of(t.ID, t.FreshAt), nil); err != nil {
			return err
		}
	}
	return nil
}

// setFreshAt may lower it, since a hub can be replaced by one that is further behind.
func (t *Table) setFreshAt(conn *sqlite.Conn, at time.Time) error {
	lowered := at.UnixMilli() < t.FreshAt
	t.FreshAt = at.UnixMilli()
	if !lowered {
		return nil
	}
	return saveCurrent(conn, []Table{*t})
}

// readCurrent returns the times by table ID, in Unix milliseconds.
func readCurrent(conn *sqlite.Conn) (map[int64]int64, error) {
	times := map[int64]int64{}
	// A file of an earlier format may lack the table.
	if found, err := exists(conn, "_tideline_current"); !found {
		return times, err
	}
	return times, conn.Query("SELECT table_id, current_ts FROM _tideline_current", nil, func(r row.Row) error {
		v := r.Values()
		times[v[0].Int] = v[1].Int
		return nil
	})
}
