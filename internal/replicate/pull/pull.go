package pull

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// ErrWait reports that the pages pulled so far must be written before the next.
var ErrWait = errors.New("the staged pages must be written first")

// Request asks for the page that follows a checkpoint.
type Request struct {
	Replica *replica.Replica
	Link    *reader.Link
	Memory  *Memory
	Spool   *Spool
	// Table is the replica's record, with defaults filled into its definition.
	Table replica.Table
	// After, if set, is a page that is not written yet. The new page follows it instead of the record's checkpoint.
	After *replica.Page
	// Checks are for a followed table.
	Checks plan.Checks
	// Member is set for a member of a group, and Round while it is read under the group's snapshot.
	Member bool
	Round  *Round
}

// Result is a page and what is known of its pass. The caller must call Release once the page is written or dropped.
type Result struct {
	Page    *replica.Page
	Release func()
	// Held is that of the page's batch.
	Held bool
	// Count is the number of rows in the page.
	Count int
	// Began is set when this page is the first of its pass. The last has an End.
	Began bool
	// Reader is the one that has read the page.
	Reader *reader.Reader
	// Copy is set when the pass reads every row, and Total estimates how many.
	Copy  bool
	Total int64
	// Busy is the source's time that the pass has taken so far.
	Busy     time.Duration
	Warnings []string

	// The rest is set for the last page of a pass.

	// ChangeToken is the table's as the pass began.
	ChangeToken source.ChangeToken
	// Unfinished says that a member needs a further round, once this one has given it another key. Only then can the rows
	// that have left its where be looked up.
	Unfinished bool
}

// puller makes one page.
type puller struct {
	Request
	reader *reader.Reader
	at     checkpoint
	page   *pageBuilder
	// queryRows is how many rows the query under way covers, if a smaller one could take its place.
	queryRows int
	result    Result
	// justBuilt is set once this pull has started a new table, which has no ranges yet.
	justBuilt bool
}

// retry is what a failed attempt at a page teaches the next.
type retry struct {
	// limit, if set, is a new bound on the rows of one query.
	limit queryLimit
	// timedOut is set once a query that cannot be made smaller has run out of time.
	timedOut bool
	// newKey gives up the key that the table was built with.
	newKey bool
	// unfitKey, if set, has the table do without the source's.
	unfitKey []string
}

// Next pulls one page. At the start of a pass it may itself commit a page with no rows, to prepare the table.
func Next(ctx context.Context, request Request) (Result, error) {
	var lessons retry
	var began Result
	for {
		p := &puller{Request: request, result: began}
		err := p.pull(ctx, lessons)
		if err == nil {
			return p.result, nil
		}
		switch {
		case errors.Is(err, source.ErrTimedOut) && p.reader != nil:
			if err := lessons.learnFromTimeout(p.queryRows); err != nil {
				return Result{}, err
			}
		case errors.As(err, &reader.KeyError{}) && p.reader.HasOtherKey:
			lessons.newKey = true
		case errors.As(err, &reader.KeyError{}) && p.reader.MayDoWithoutKey() && lessons.unfitKey == nil:
			lessons.unfitKey = p.reader.KeyNames()
		default:
			return Result{}, err
		}
		// The attempt may have begun its pass with a commit.
		request.Table = p.Table
		began = Result{Began: p.result.Began, Warnings: p.result.Warnings}
	}
}

func (p *puller) pull(ctx context.Context, lessons retry) error {
	// Only a page that is handed on keeps its memory, whether the pull fails or panics.
	defer func() {
		if p.result.Release == nil {
			p.page.release()
		}
	}()
	ctx, hub := source.WithHubClock(ctx)
	need, err := p.open(ctx, lessons)
	if err != nil {
		return err
	}
	// A pass that has begun outside the round has read rows as of other times.
	if p.at.Pass == nil || need > nothing || p.Round != nil && !p.at.Pass.Began.Equal(p.Round.Instant) {
		if err := p.begin(ctx, need); err != nil {
			return err
		}
	}
	p.at.History = p.reader.Table.History
	if err := p.takeSteps(ctx); err != nil {
		return err
	}
	if err := p.estimateTotal(ctx); err != nil {
		return err
	}
	p.at.Pass.HubTime = source.Earliest(p.at.Pass.HubTime, source.Earliest(hub.Time(), p.upstreamTime()))
	return p.finishPage()
}

// upstreamTime is as of when a server that replicates another has answered, or zero. One that has stalled brings nothing new.
func (p *puller) upstreamTime() time.Time {
	switch table := p.reader.Table; {
	case table.Stalled:
		// Nothing tells since when, so a first copy counts as old as can be.
		return time.UnixMilli(max(p.Table.FreshAt, 1))
	case table.Behind > 0:
		return p.at.Pass.Began.Add(-table.Behind)
	default:
		return time.Time{}
	}
}

// open reads the checkpoint and the table's definition at the source, and says how much must be read again.
func (p *puller) open(ctx context.Context, lessons retry) (need work, err error) {
	from := p.Table.Token
	stored := p.Table.Checkpoint
	if p.After != nil {
		from = p.After.To
		stored = p.After.Checkpoint
	}
	p.page = newPage(p.Table.Name(), from)
	p.at, err = parseCheckpoint(stored)
	if err != nil && !p.Table.Resync {
		return 0, err
	}
	p.at.Limit = p.at.Limit.tightened(lessons.limit)
	record := p.Table
	// A resync is what frees a table of its key.
	record.Resync = record.Resync || lessons.newKey
	if lessons.unfitKey != nil {
		p.reader, err = WithoutKey(ctx, p.Link, record, p.Table.Definition, lessons.unfitKey)
	} else {
		p.reader, err = NewReader(ctx, p.Link, record, p.Table.Definition)
	}
	if err == nil {
		err = CheckSnapshot(p.reader)
	}
	if err == nil {
		need, err = p.need(ctx)
	}
	if err == nil && p.Round != nil && need >= reread {
		err = ErrNeedsCopy
	}
	return need, err
}

// estimateTotal counts the rows of a long copy, where the source gives no estimate and the count is free of charge.
func (p *puller) estimateTotal(ctx context.Context) error {
	pass := p.at.Pass
	if !pass.Copy || !pass.Full || pass.Total > 0 || !p.reader.Indexed || p.reader.Dialect.Metered || p.at.Limit.Rows > 0 {
		return nil
	}
	total, err := p.reader.Count(ctx)
	if errors.Is(err, source.ErrTimedOut) {
		p.at.Limit = limitOf(p.Table.Definition.PageSize)
		return nil
	}
	pass.Total = total
	return err
}

func (p *puller) finishPage() error {
	pass := p.at.Pass
	pass.Busy += p.reader.Busy()
	p.at.FoundChanges = p.at.FoundChanges || !pass.Copy && p.page.ChangesRows()
	if len(pass.Steps) == 0 {
		p.endPass()
	}
	p.result.Reader = p.reader
	p.result.Held = p.held()
	p.result.Page = p.page.Page
	p.result.Count = p.page.count
	p.result.Copy = pass.Copy
	p.result.Total = pass.Total
	p.result.Busy = pass.Busy
	if err := p.seal(); err != nil {
		return err
	}
	p.result.Release = p.page.release
	return nil
}

// seal gives the page its checkpoint.
func (p *puller) seal() (err error) {
	p.page.Shape = p.shape()
	p.page.SmallRange = p.smallRange()
	p.page.Checkpoint, err = json.Marshal(p.at)
	return err
}

func (p *puller) endPass() {
	pass := p.at.Pass
	p.at.Pass = nil
	p.Spool.Close()
	end := &replica.PassEnd{Began: source.Earliest(pass.Began, pass.HubTime), Compared: p.at.Compared, Indexes: p.reader.Indexes(), Protection: pass.Protection}
	if len(p.at.Newest) > 0 {
		end.Cursor = new(p.at.Newest[0].Cursor.String())
	}
	p.page.End = end
	p.result.ChangeToken = p.at.ChangeToken
	p.result.Unfinished = p.Round != nil && p.filtersKeptRows() && !p.mayHoldDeparted()
}
