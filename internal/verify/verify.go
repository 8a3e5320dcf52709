// Package verify compares a table's real rows with its source, in bounded memory.
package verify

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// maxKeys is how many keys a Report lists for each kind of fault.
const maxKeys = 100

// Report is what a comparison found. After a repair it still lists what was wrong.
type Report struct {
	Table string `json:"table"`
	Equal bool   `json:"equal"`
	// Rows counts the source's rows. Kept counts those that a followed table holds on to, which are no fault.
	Rows      int64  `json:"rows"`
	Kept      int64  `json:"kept"`
	Missing   Faults `json:"missing"`
	Extra     Faults `json:"extra"`
	Different Faults `json:"different"`
	// Problem is a fault of the table as a whole.
	Problem  string `json:"problem,omitempty"`
	Repaired bool   `json:"repaired,omitempty"`
	Error    string `json:"error,omitempty"`
}

// Faults counts rows, and gives the first keys, each as a JSON array.
type Faults struct {
	Count int64             `json:"count"`
	Keys  []json.RawMessage `json:"keys,omitempty"`
}

func (f *Faults) add(key row.Row) {
	if f.Count++; f.Count > maxKeys {
		return
	}
	var text []byte
	for _, value := range key.Values() {
		text = value.AppendJSON(append(text, ','))
	}
	text[0] = '['
	f.Keys = append(f.Keys, append(text, ']'))
}

// Table compares in two rounds, with catchUp between them. A row is a fault only if it differs in the first, and
// neither side has changed by the second.
func Table(ctx context.Context, file *replica.Replica, p *plan.Plan, catchUp func() error) (Report, error) {
	usable := func() (replica.Table, bool) {
		table, _ := file.Table(p.Definition.DestTable)
		return table, table.Live != nil && table.Live.Layout.Equal(pull.Layout(p))
	}
	table, ok := usable()
	if !ok {
		if err := catchUp(); err != nil {
			return Report{}, err
		}
		if table, ok = usable(); !ok {
			return Report{Problem: "the replica does not have the source's columns and key yet; sync it"}, nil
		}
	}
	c := comparison{plan: p}
	err := file.Audit(ctx, table, func(audit *replica.Audit) error {
		c.audit = audit
		suspects, err := c.findSuspects(ctx)
		if err != nil || suspects == 0 {
			return err
		}
		if err := errors.Join(audit.Refresh(), catchUp()); err != nil {
			return err
		}
		return c.confirmSuspects(ctx)
	})
	if errors.Is(err, sqlite.ErrSQL) {
		return Report{Problem: "the table in the replica was dropped or altered (" + err.Error() + "); sync it"}, nil
	}
	r := c.report
	r.Equal = err == nil && r.Missing.Count+r.Extra.Count+r.Different.Count == 0
	return r, err
}

type comparison struct {
	plan   *plan.Plan
	audit  *replica.Audit
	report Report
}

func (c *comparison) scan(ctx context.Context, each func(key row.Row, r plan.Row) error) error {
	var key row.Row
	return c.plan.Scan(ctx, plan.Scan{Order: c.plan.Key}, func(r plan.Row) error {
		key = r.Values.Pick(key[:0], c.plan.Key)
		return each(key, r)
	})
}

// A suspect has a hash for each side, or NULL where that side lacks the row. steady is set while the source is
// known not to have changed it.
const suspectsTable = `CREATE TEMP TABLE _tideline_suspects (key BLOB UNIQUE, source INTEGER, replica INTEGER, steady INTEGER)`

func (c *comparison) findSuspects(ctx context.Context) (suspects int64, err error) {
	if err := errors.Join(c.plan.CheckNoNullKeys(ctx, ""), c.plan.CheckUniqueKeys(ctx, "")); err != nil {
		return 0, err
	}
	if err := c.audit.Conn.Exec(suspectsTable); err != nil {
		return 0, err
	}
	suspect, err := c.audit.Conn.Prepare("INSERT OR IGNORE INTO _tideline_suspects VALUES (?1, ?2, ?3, ?2 IS NULL)")
	if err != nil {
		return 0, err
	}
	defer suspect.Close()
	err = c.scan(ctx, func(key row.Row, r plan.Row) error {
		c.report.Rows++
		held, err := c.audit.Find(key)
		if err != nil || equal(held, r.Values) {
			return err
		}
		suspects++
		return suspect.Run(row.Of(key, version(r), hash(held)), nil)
	})
	if err != nil {
		return 0, err
	}
	err = c.audit.Unseen(func(held row.Row) error {
		if c.plan.Definition.Followed() {
			c.report.Kept++
			return nil
		}
		suspects++
		return suspect.Run(row.Of(held.Pick(nil, c.plan.Key), nil, hash(held)), nil)
	})
	return suspects, err
}

func (c *comparison) confirmSuspects(ctx context.Context) error {
	conn := c.audit.Conn
	recheck, err := conn.Prepare("UPDATE _tideline_suspects SET steady = source IS ? WHERE key = ?")
	if err != nil {
		return err
	}
	defer recheck.Close()
	err = c.scan(ctx, func(key row.Row, r plan.Row) error { return recheck.Run(row.Of(version(r), key), nil) })
	if err = errors.Join(err, c.audit.Refresh()); err != nil {
		return err
	}
	return conn.Query("SELECT key, source, replica FROM _tideline_suspects WHERE steady", nil, func(suspect row.Row) error {
		values := suspect.Values()
		_, before := suspect.Cut(2)
		key := row.Row(values[0].Bytes)
		held, err := c.audit.Find(key)
		switch {
		case err != nil || !slices.Equal(before, row.Of(hash(held))):
		case held == nil:
			c.report.Missing.add(key)
		case values[1].Class == row.Null:
			c.report.Extra.add(key)
		default:
			c.report.Different.add(key)
		}
		return err
	})
}

// version also changes when a row is written back to the same values, where the source can tell.
func version(r plan.Row) int64 { return int64(xxh3.HashSeed(r.Values, r.Hash)) }

func hash(held row.Row) any {
	if held == nil {
		return nil
	}
	return int64(xxh3.Hash(held))
}

// equal takes -0.0 for 0.0, as a REAL column does.
func equal(a, b row.Row) bool {
	return slices.Equal(a, b) || slices.EqualFunc(a.Values(), b.Values(), func(x, y row.Value) bool {
		return x.Class == y.Class && x.Int == y.Int && x.Real == y.Real && slices.Equal(x.Bytes, y.Bytes)
	})
}
