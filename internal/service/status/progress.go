package status

import (
	"maps"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

const recentPasses = 40

// Pass is a finished pass.
type Pass struct {
	FinishedAt int64       `json:"finished_ts"`
	Seconds    float64     `json:"seconds"`
	Upserted   int64       `json:"upserted"`
	Deleted    int64       `json:"deleted"`
	Reason     plan.Reason `json:"reason"`
}

// Totals count from the start of the process.
type Totals struct {
	replica.Written
	Passes, Errors int64
	PassSeconds    float64
}

// Progress is what this process has seen of a table's passes.
type Progress struct {
	Table replica.Table
	Totals
	// Fresh is when the last complete pass of this process began.
	Fresh time.Time
	// Commands counts those that the replica has taken.
	Commands map[catalog.Command]int
	// Failure is the current one, if any. It came from an attempt that began at FailedTry, and the first attempt in
	// this row of failures began at FailingSince.
	Failure                 *scheduler.Failure
	FailingSince, FailedTry time.Time
	// Changed is closed when there is something new to see.
	Changed <-chan struct{}

	caughtUp time.Time
	// running is zero between passes.
	running runningPass
	// recent is only ever appended to or cut at its start, so snapshots may share it.
	recent   []Pass
	warnings []string
}

// Passed reports whether a pass has ended that began after a time.
func (p Progress) Passed(moment time.Time) bool { return !p.Fresh.Before(moment) }

// Has reports whether a pass or the log has brought all that the source had committed at a time.
func (p Progress) Has(moment time.Time) bool {
	return p.Passed(moment) || !p.caughtUp.Before(moment)
}

// runningPass is the pass under way.
type runningPass struct {
	// began is zero for a pass that another process began.
	began time.Time
	// takenUp is when this process took up the pass, and rowsThen how many rows it had copied by then.
	takenUp  time.Time
	rowsThen int64
	// copying is set if the pass reads every row, and total estimates how many.
	copying bool
	total   int64
	wrote   replica.Written
}

func (r runningPass) exists() bool { return !r.takenUp.IsZero() }

// Progress returns where a table stands.
func (r *Reporter) Progress(name string) (Progress, error) {
	table, err := r.catalog.Find(name)
	if err != nil {
		return Progress{}, err
	}
	now := r.progressOf(table.ID).snapshot()
	// Read again, so that no change falls between the record and the channel.
	now.Table, err = r.catalog.Find(name)
	return now, err
}

// progress keeps a table's Progress.
type progress struct {
	mu      sync.Mutex
	now     Progress
	changed chan struct{}
}

func newProgress() *progress {
	return &progress{now: Progress{Commands: map[catalog.Command]int{}}, changed: make(chan struct{})}
}

func (p *progress) snapshot() Progress {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now
	now.Commands = maps.Clone(now.Commands)
	now.Changed = p.changed
	return now
}

// update makes a change, and wakes those who wait.
func (p *progress) update(change func(*Progress)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.now)
	p.announce()
}

// notePull records a pull that started at the given time.
func (p *progress) notePull(table replica.Table, result pull.Result, started time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.now.running
	switch {
	case result.Began:
		p.now.running = runningPass{began: started, takenUp: started}
		p.now.warnings = result.Warnings
	case !p.now.running.exists():
		p.now.running = runningPass{takenUp: started}
		if target := table.Target(); target != nil {
			p.now.running.rowsThen = target.Rows
		}
	}
	p.now.running.copying = result.Copy
	p.now.running.total = result.Total
	// All of a member's passes up to a published round count as one.
	if table.Definition.IsConsistent() {
		p.now.running.wrote = before.wrote
		if before.exists() && !result.Copy {
			p.now.running.takenUp = before.takenUp
		}
	}
}

// noteCommit returns the pass that a commit ends, if any, and whether it ends a failure.
func (p *progress) noteCommit(c Commit) (ended *Pass, recovered bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.announce()
	p.now.Add(c.Written)
	p.now.running.wrote.Add(c.Written)
	if !c.Instant.IsZero() {
		p.now.running.began = c.Instant
	}
	if c.Page.End != nil || c.Written.Upserted > 0 && !c.Page.Held {
		recovered = p.now.Failure != nil
		p.now.Failure = nil
	}
	if c.Page.End != nil {
		ended = p.endPass(c.Reason)
	}
	return ended, recovered
}

// noteFailure records an attempt that began at the given time. It returns the failure that stood before, if any.
func (p *progress) noteFailure(failure *scheduler.Failure, tried time.Time) (previous *scheduler.Failure) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.announce()
	previous = p.now.Failure
	if previous == nil {
		p.now.FailingSince = tried
	}
	p.now.Failure = failure
	p.now.FailedTry = tried
	p.now.Errors++
	return previous
}

// The methods below need p.mu.

func (p *progress) announce() {
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *progress) endPass(reason plan.Reason) *Pass {
	running := p.now.running
	// The log's batches have no one length.
	if !running.exists() {
		running.takenUp = time.Now()
	}
	pass := Pass{
		FinishedAt: time.Now().UnixMilli(),
		Seconds:    time.Since(running.takenUp).Round(100 * time.Microsecond).Seconds(),
		Upserted:   running.wrote.Upserted,
		Deleted:    running.wrote.Deleted,
		Reason:     reason,
	}
	p.now.recent = append(p.now.recent, pass)
	if len(p.now.recent) > recentPasses {
		p.now.recent = p.now.recent[1:]
	}
	p.now.Passes++
	p.now.PassSeconds += pass.Seconds
	if !running.began.IsZero() {
		p.now.Fresh = running.began
	}
	p.now.running = runningPass{}
	return &pass
}
