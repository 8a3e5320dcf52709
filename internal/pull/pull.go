// Package pull reads the next page of a table from its source. It holds the two ways to replicate: the pass over key
// ranges, which mirrors, and the poll of unsettled cursor values, which follows.
package pull

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// ErrWait reports that the table has changed, and that the pages pulled so far must be written before the next.
var ErrWait = errors.New("the staged pages must be written first")

// Request asks for the page that follows a checkpoint.
type Request struct {
	Replica *replica.Replica
	Link    *plan.Link
	Budget  *Budget
	Spool   *Spool
	// Table is the replica's record, with defaults filled into its definition.
	Table replica.Table
	// After, if set, is a page that is not written yet. The new page follows it instead of the record's checkpoint.
	After *replica.Page
}

// Result is a page and what is known of its pass. The caller must call Release once the page is written or dropped.
type Result struct {
	Page    *replica.Page
	Release func()
	// Count is the number of rows in the page.
	Count int
	// Began is set when this page is the first of its pass.
	Began bool
	// Copy is set when the pass reads every row, and Total estimates how many.
	Copy  bool
	Total int64
	// Busy is the source's time that the pass has taken so far.
	Busy     time.Duration
	Warnings []string
}

// puller makes one page.
type puller struct {
	Request
	plan   *plan.Plan
	at     checkpoint
	page   *replica.Page
	buffer *buffer
	result Result
}

// Next pulls one page. At the start of a pass it may itself commit a page with no rows, to prepare the table.
func Next(ctx context.Context, request Request) (Result, error) {
	p := &puller{Request: request}
	from, stored := request.Table.Token, request.Table.Checkpoint
	if request.After != nil {
		from, stored = request.After.To, request.After.Checkpoint
	}
	var err error
	if p.at, err = parseCheckpoint(stored); err != nil && !request.Table.Resync {
		return Result{}, err
	}
	p.page = &replica.Page{Table: request.Table.Name(), From: from, To: replica.NewToken()}
	if err := p.pull(ctx); err != nil {
		p.buffer.release()
		return Result{}, err
	}
	p.result.Page, p.result.Release = p.page, p.buffer.release
	return p.result, nil
}

func (p *puller) pull(ctx context.Context) (err error) {
	if p.plan, err = plan.New(ctx, p.Link, p.Table.Definition); err != nil {
		return err
	}
	need, err := p.need(ctx)
	if err != nil {
		return err
	}
	if p.at.Pass == nil || need > nothing {
		if p.After != nil {
			return ErrWait
		}
		if err := p.begin(ctx, need); err != nil {
			return err
		}
	}
	p.at.History = p.plan.Table.History
	pass := p.at.Pass
	var done bool
	if pass.Ranges != nil {
		done, err = p.readRanges(ctx)
	} else {
		done, err = p.readWindow(ctx)
	}
	if err != nil {
		return err
	}
	if pass.Copy && pass.Full && pass.Total == 0 && p.plan.Indexed && !p.plan.Dialect.Metered {
		if pass.Total, err = p.plan.Count(ctx); err != nil {
			return err
		}
	}
	pass.Busy += p.plan.Busy
	p.result.Copy, p.result.Total, p.result.Busy = pass.Copy, pass.Total, pass.Busy
	if done {
		p.end()
	}
	p.page.Checkpoint, err = json.Marshal(p.at)
	return err
}

// work is how much must be read again. Each level includes those below.
type work int

const (
	nothing work = iota
	// compare goes over the ranges, and reads those whose digest differs.
	compare
	// reread reads every row, as digests can no longer be trusted.
	reread
	// rebuild reads every row into a new table.
	rebuild
)

func (p *puller) need(ctx context.Context) (work, error) {
	was, now, target := p.at.Basis, p.basis(), p.Table.Target()
	if target == nil || p.Table.Resync || !target.Layout.Equal(Layout(p.plan)) || !was.sameRows(now) {
		return rebuild, nil
	}
	if intact, err := p.Replica.Intact(ctx, p.Table); !intact {
		return rebuild, err
	}
	continues := p.plan.Table.Continues
	switch {
	case p.Table.Repair || was.Values != now.Values || continues != nil && !continues(p.at.History):
		return reread, nil
	case was.Storage != now.Storage || was.Database != now.Database:
		return compare, nil
	}
	return nothing, nil
}

func (b basis) sameRows(other basis) bool {
	return b.Selection == other.Selection && (b.Database == other.Database || b.Address == other.Address)
}

func (p *puller) basis() basis {
	hash := func(parts ...string) string {
		return strconv.FormatUint(xxh3.HashString(strings.Join(parts, "\x00")), 36)
	}
	table := p.plan.Table
	values := []string{strconv.FormatBool(table.Version != "")}
	for _, column := range p.plan.Stored() {
		values = append(values, column.ID, column.Type, column.Revision)
	}
	return basis{
		Database: table.Database, Address: table.Address,
		Selection: hash(table.Name, strings.TrimSpace(p.Table.Definition.Where)),
		Values:    hash(values...),
		Storage:   hash(table.Storage, strconv.Itoa(p.plan.Cursor)),
	}
}

// Layout returns the shape that a plan's rows need in the replica.
func Layout(p *plan.Plan) replica.Layout {
	layout := replica.Layout{Key: p.KeyNames()}
	for _, column := range p.Stored() {
		layout.Columns = append(layout.Columns, replica.Column{Name: column.Name, Affinity: column.Affinity, ID: column.ID})
	}
	return layout
}

// begin starts a pass, in place of any that was under way.
func (p *puller) begin(ctx context.Context, need work) error {
	followed, was := p.Table.Definition.Followed(), p.at.Basis
	if need > nothing {
		p.at = checkpoint{RowBytes: p.at.RowBytes, Reconciled: p.at.Reconciled}
	}
	p.at.Basis, p.at.History = p.basis(), p.plan.Table.History
	p.at.Pass = &pass{Began: time.Now(), Copy: need >= reread, Total: p.plan.Table.Rows, Ripe: -1}
	p.result.Began, p.result.Warnings = true, p.plan.Warnings()

	if !followed {
		p.at.Pass.Ranges = &rangeProgress{Prune: true}
	} else if err := p.beginFollowing(ctx, need); err != nil {
		return err
	}
	if p.at.Pass.Ranges == nil {
		return nil
	}
	if err := p.plan.CheckNoNullKeys(ctx, ""); err != nil {
		return err
	}
	if need == nothing && !followed {
		return nil
	}
	// The ranges must be in order before any page that depends on them is pulled.
	p.page.Forget, p.page.Review = need == reread, true
	if need == rebuild {
		// A wrong where or a missing grant must not leave an empty table behind.
		if err := p.plan.Try(ctx); err != nil {
			return err
		}
		building := p.Table.Building
		keep := !p.at.Pass.Ranges.Prune && !p.Table.Resync && was.sameRows(p.at.Basis) && (building == nil || building.KeepOld)
		p.page.Build = &replica.Contents{Layout: Layout(p.plan), KeepOld: keep}
	}
	return p.commitPreparation(ctx)
}

func (p *puller) commitPreparation(ctx context.Context) (err error) {
	if p.page.Checkpoint, err = json.Marshal(p.at); err != nil {
		return err
	}
	if _, err := p.Replica.Commit(ctx, p.page); err != nil {
		if config.IsError(err) {
			return source.Lasting("then sync again", "%v", err)
		}
		return fmt.Errorf("prepare the table: %w", err)
	}
	p.page = &replica.Page{Table: p.page.Table, From: p.page.To, To: replica.NewToken()}
	return nil
}

func (p *puller) end() {
	p.page.End = &replica.PassEnd{Began: p.at.Pass.Began, Indexes: p.plan.Indexes(), Protection: p.at.Pass.Protection}
	if len(p.at.Newest) > 0 {
		p.page.End.Cursor = new(p.at.Newest[0].Cursor.String())
	}
	p.at.Pass = nil
	p.Spool.Close()
}

// take adds a row to the page, unless the page is full.
func (p *puller) take(values row.Row) bool {
	if p.result.Count == p.rowLimit() || !p.buffer.fits(values) {
		p.at.Pass.Full = true
		p.at.RowBytes = (len(p.buffer.rows) + len(values)) / (p.result.Count + 1)
		return false
	}
	p.buffer.rows = append(p.buffer.rows, values...)
	p.page.Rows = p.buffer.rows
	p.result.Count++
	return true
}

// reserve waits for room to hold the page. expected is how many rows are known to be coming.
func (p *puller) reserve(ctx context.Context, expected int64) (err error) {
	if p.buffer == nil {
		large := p.at.Pass.Full || expected*int64(p.at.RowBytes) > smallPageBytes
		p.buffer, err = p.Budget.reserve(ctx, large)
		p.at.Pass.Full = false
	}
	return err
}

// rowLimit aims a little under the page's size in bytes, as a query that overshoots has to be cut off.
func (p *puller) rowLimit() int {
	if p.buffer.rowLimit == 0 {
		rowBytes := max(p.at.RowBytes, 8)
		if p.at.RowBytes == 0 {
			rowBytes = 256
		}
		p.buffer.rowLimit = max(1, min(p.Table.Definition.PageSize, p.buffer.size*9/10/rowBytes))
	}
	return p.buffer.rowLimit
}
