package replicate

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/wait"
)

// A round takes a group to one instant. Its steps, in order:
//
//	gather    A member that must be copied leaves, and catches up in its own workflow.
//	assign    A probe shows which members have changed. The planner may leave costly, quiet ones unread.
//	open      The snapshot is taken, and the members are described under it.
//	compare   A few statements sum up the members. Each one that differs reads its pages in its own workflow, and the
//	          replica holds those back from readers.
//	confirm   The source checks that no migration has changed what was read. The snapshot ends.
//	hear      If members were left unread, a later probe must find them unchanged.
//	show      One batch shows all that is held.
//
// The invariant: only the last batch changes what readers see, and every member in it is known to equal the snapshot.
// A round that is dropped leaves its held pages, and the next round adds to them.
//
// round_snapshot.go has the steps that open and end the snapshot, and round_compare.go the comparison. round_faults.go
// says what an error means.
type round struct {
	*Engine
	attempt *scheduler.Attempt
	members []*member
	link    *reader.Link
	// spent is the source's time that the round has taken, in nanoseconds.
	spent atomic.Int64

	// turn guards what follows, and the members. Only one step or page uses the snapshot at a time.
	turn  wait.Queue
	steps []func(context.Context) error
	// news is that of the probe before the snapshot.
	news     source.News
	snapshot *watchedSnapshot
	// The snapshot was taken between instant and takenBy.
	instant, takenBy time.Time
	position         source.Position
	// memory is the round's own, since the tables that hold the shared pages may be waiting for the snapshot's lane.
	memory *pull.Memory
}

// member is a table in a round.
type member struct {
	scheduler.Member
	scheduler.Part
	outline reader.Outline
	// described, record and inspection are from just after the snapshot.
	described  *source.Table
	record     replica.Table
	inspection pull.Inspection
	// decided is set once the member is known to be unchanged, or has been told to move.
	decided bool
	// closing is the last page of its pass, if it has one. spent is the source's time for it.
	closing *pull.Result
	spent   time.Duration
}

func (e *Engine) roundOf(task scheduler.Task) *round {
	a := task.Attempt
	if a.State == nil {
		r := &round{Engine: e, attempt: a, turn: wait.NewQueue(1), memory: pull.NewMemory()}
		for _, m := range a.Members {
			r.members = append(r.members, &member{Member: m})
		}
		r.steps = []func(context.Context) error{r.gather, r.subscribe, r.assign, r.open, r.inspect, r.movePinned, r.compare, r.confirm, r.hear}
		a.State = r
	}
	return a.State.(*round)
}

func (r *round) usage() source.Usage { return source.Usage{Time: time.Duration(r.spent.Load())} }

// present lists the members that have not left, and that pass a test if there is one.
func (r *round) present(tests ...func(*member) bool) []*member {
	return slices.DeleteFunc(slices.Clone(r.members), func(m *member) bool {
		return !r.attempt.Has(m.Member) || slices.ContainsFunc(tests, func(test func(*member) bool) bool { return !test(m) })
	})
}

func isRead(m *member) bool { return m.Role != scheduler.Unread }

// errYield ends a step that has handed work on, and is to be called again after that.
var errYield = errors.New("the round waits")

// advance takes the round's steps for as far as they go now. It returns the last batch once there is one.
// A step that has failed is taken again, if the round goes on without the members at fault.
func (r *round) advance(ctx context.Context) (b *batch, err error) {
	err = r.inTurn(ctx, func(ctx context.Context) error {
		for ; len(r.steps) > 0; r.steps = r.steps[1:] {
			if err := r.steps[0](ctx); err != nil {
				return err
			}
		}
		b = r.show()
		return nil
	})
	if errors.Is(err, errYield) {
		return nil, nil
	}
	return b, err
}

// inTurn also charges the round what do takes of the source.
func (r *round) inTurn(ctx context.Context, do func(context.Context) error) (err error) {
	if err := r.turn.Enter(ctx); err != nil {
		return err
	}
	defer r.turn.Leave()
	ctx, meter := source.WithMeter(ctx)
	defer func() {
		r.spent.Add(int64(meter.Usage().Time))
		if err != nil && r.snapshot != nil && r.snapshot.Ended() {
			err = snapshotEnded{err}
		}
	}()
	defer r.snapshot.inUse()()
	return do(ctx)
}

// gather has the members leave that cannot be compared yet, and outlines those that this process has not read.
func (r *round) gather(ctx context.Context) error {
	var unknown []*member
	var unfit faults
	for _, m := range r.present() {
		t := tableOf(m.Member)
		// The pages of a dropped round would come between this round's.
		t.stage.clear()
		switch {
		case m.Err != nil:
			unfit.add(m, m.Err)
		case pull.NeedsCopy(r.record(m.Entry)):
			unfit.add(m, pull.ErrNeedsCopy)
		case t.outline.Load() == nil:
			unknown = append(unknown, m)
			fallthrough
		default:
			r.link = m.Link
		}
	}
	if len(unfit) > 0 || len(unknown) == 0 {
		return unfit.err()
	}
	var described map[string]*source.Table
	err := r.link.Briefly(ctx, func() (err error) {
		described, err = r.link.DescribeAll(ctx, sourceNames(unknown))
		return err
	})
	if err != nil {
		return err
	}
	for _, m := range unknown {
		// A member's own pass finds out what is wrong with it.
		err := errUndescribed
		if m.described = described[m.Definition.SourceTable]; m.described != nil {
			err = r.inspectMember(ctx, m, r.link)
		}
		unfit.add(m, err)
	}
	return unfit.err()
}

var errUndescribed = errors.New("the source did not describe it along with the others")

func sourceNames(members []*member) []string {
	names := make([]string, len(members))
	for i, m := range members {
		names[i] = m.Definition.SourceTable
	}
	return names
}

// assign takes the members' change tokens, which must be older than the snapshot.
func (r *round) assign(ctx context.Context) error {
	for _, m := range r.present() {
		if outline := tableOf(m.Member).outline.Load(); outline != nil {
			m.outline = *outline
		}
	}
	// With no tokens, every member is read.
	r.news, _ = r.probe(ctx, r.present())
	for i, part := range r.attempt.Assign(r.news) {
		r.members[i].Part = part
	}
	return ctx.Err()
}

func (r *round) probe(ctx context.Context, members []*member) (news source.News, err error) {
	var ids []string
	for _, m := range members {
		ids = append(ids, m.outline.TokenIDs...)
	}
	if prober, canProbe := r.link.Source.(source.Prober); canProbe && len(ids) > 0 {
		return prober.Probe(ctx, slices.Compact(slices.Sorted(slices.Values(ids))))
	}
	return news, nil
}

// readPage reads the next page of a member that the round has told to move.
func (r *round) readPage(ctx context.Context, moving scheduler.Member, from string) (b *batch, err error) {
	m := r.members[slices.IndexFunc(r.members, func(m *member) bool { return m.Work == moving.Work })]
	err = r.inTurn(ctx, func(ctx context.Context) (err error) {
		var result pull.Result
		err = m.timed(ctx, func(ctx context.Context) (err error) {
			b, result, err = tableOf(moving).readPage(ctx, r.attempt, moving, r.request(m), from)
			return err
		})
		if err == nil && b.last {
			result.Page = result.Page.Closing()
			m.closing = &result
			b.committed = func() { r.attempt.Moved(moving) }
		}
		return err
	})
	return b, err
}

func (r *round) request(m *member) pull.Request {
	return pull.Request{Link: r.link.Under(r.snapshot, m.described), Memory: r.memory, Member: true, Round: &pull.Round{Instant: r.instant}}
}

// timed counts the source's time for do as the member's, beside the round's.
func (m *member) timed(ctx context.Context, do func(context.Context) error) error {
	own, meter := source.WithMeter(ctx)
	defer func() {
		m.spent += meter.Usage().Time
		source.Charge(ctx, meter.Usage())
	}()
	return do(own)
}

// hearAgain is the wait after a probe that has come too early, as a session was in the middle of a transaction.
const hearAgain = 200 * time.Millisecond

// hear waits for a probe that has heard of every commit before the snapshot, and that finds the unread members unchanged.
func (r *round) hear(ctx context.Context) error {
	unread := r.present(func(m *member) bool { return !isRead(m) })
	if len(unread) == 0 {
		return nil
	}
	next := r.takenBy.Add(r.news.Delay)
	if !time.Now().Before(next) {
		// A probe that fails has no tokens, so the next round reads these members.
		news, _ := r.probe(ctx, unread)
		var changed []scheduler.Member
		for _, m := range unread {
			if !m.Token.Holds(news.Values) || news.Delay == 0 {
				changed = append(changed, m.Member)
			}
		}
		if len(changed) > 0 {
			r.attempt.Miss(changed, r.usage())
			return errYield
		}
		if !news.Heard.Before(r.takenBy) {
			return nil
		}
		next = time.Now().Add(hearAgain)
	}
	r.attempt.ResumeAt(next, r.usage())
	return errYield
}

// show makes the batch that takes the group to the round's instant.
func (r *round) show() *batch {
	instant := &replica.Instant{SourceID: r.members[0].SourceID, At: r.instant, Position: r.position, Tables: map[string]string{}}
	b := &batch{Batch: replica.Batch{Instant: instant}, token: replica.NewToken(), last: true, release: func() {}}
	found := map[string]scheduler.Findings{}
	unfinished := false
	for _, m := range r.present() {
		instant.Tables[m.Name] = m.record.Token
		if !isRead(m) {
			continue
		}
		findings := scheduler.Findings{Cost: source.Usage{Time: m.spent}, Token: source.TokenOf(m.outline.TokenIDs, r.news.Values)}
		if m.closing != nil {
			page := m.closing.Page
			b.Pages = append(b.Pages, page)
			instant.Tables[m.Name] = page.From
			record := r.record(m.Entry)
			b.mustStage = b.mustStage || record.Holding || record.Building != nil
			unfinished = unfinished || m.closing.Unfinished
			findings.Checks, findings.Cursor = pull.ChecksOf(page.Checkpoint), page.End.Cursor
		}
		found[m.Name] = findings
	}
	b.committed = func() { r.attempt.Show(found, r.usage(), unfinished) }
	return b
}
