package engine

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
)

const recentPasses = 40

// Pass is a finished pass.
type Pass struct {
	FinishedAt int64   `json:"finished_ts"`
	Seconds    float64 `json:"seconds"`
	Upserted   int64   `json:"upserted"`
	Deleted    int64   `json:"deleted"`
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
	// Commands counts the calls of Control.
	Commands map[Command]int
	// Failure is the current one, if any. It came from an attempt that began at FailedTry, and the first attempt in
	// this row of failures began at FailingSince.
	Failure                 *Failure
	FailingSince, FailedTry time.Time
	// Changed is closed when there is something new to see.
	Changed <-chan struct{}

	// running is zero between passes.
	running  runningPass
	recent   []Pass
	warnings []string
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
func (e *Engine) Progress(name string) (Progress, error) {
	table, err := e.Find(name)
	if err != nil {
		return Progress{}, err
	}
	now := e.stateOf(table).progress.snapshot()
	// Read again, so that no change falls between the record and the channel.
	now.Table, err = e.Find(name)
	return now, err
}

// progress keeps a table's Progress.
type progress struct {
	mu      sync.Mutex
	now     Progress
	changed chan struct{}
}

func newProgress() *progress {
	return &progress{now: Progress{Commands: map[Command]int{}}, changed: make(chan struct{})}
}

func (p *progress) snapshot() Progress {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.now
	now.Commands = maps.Clone(now.Commands)
	now.recent = slices.Clone(now.recent)
	now.Changed = p.changed
	return now
}

func (p *progress) inPass() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.now.running.exists()
}

// notePull records a pull that started at the given time, and returns its warnings if they are news.
func (p *progress) notePull(table replica.Table, result pull.Result, started time.Time) (warnings []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case result.Began:
		p.now.running = runningPass{began: started, takenUp: started}
		if !slices.Equal(p.now.warnings, result.Warnings) {
			warnings = result.Warnings
		}
		p.now.warnings = result.Warnings
	case !p.now.running.exists():
		p.now.running = runningPass{takenUp: started}
		if target := table.Target(); target != nil {
			p.now.running.rowsThen = target.Rows
		}
	}
	p.now.running.copying = result.Copy
	p.now.running.total = result.Total
	return warnings
}

// noteMemberPull is notePull for a member of a group. All its passes up to a published round count as one.
func (p *progress) noteMemberPull(table replica.Table, result pull.Result, started time.Time) (warnings []string) {
	before := p.snapshot().running
	warnings = p.notePull(table, result, started)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.now.running.wrote = before.wrote
	if before.exists() && !result.Copy {
		p.now.running.takenUp = before.takenUp
	}
	return warnings
}

// noteInstant says that the pass under way brings the table to an instant, whenever it began.
func (p *progress) noteInstant(instant time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.now.running.began = instant
}

// noteCommit records a page. It returns the pass that the page ends, if any, and whether it ends a failure.
func (p *progress) noteCommit(page *replica.Page, written replica.Written) (ended *Pass, recovered bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.announce()
	p.now.Add(written)
	p.now.running.wrote.Add(written)
	if page.End != nil || written.Upserted > 0 && !page.Held {
		recovered = p.now.Failure != nil
		p.now.Failure = nil
	}
	if page.End != nil {
		ended = p.endPass()
	}
	return ended, recovered
}

// noteFailure records an attempt that began at the given time. It returns the failure that stood before, if any.
func (p *progress) noteFailure(failure *Failure, tried time.Time) (previous *Failure) {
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

func (p *progress) noteCommand(command Command) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.now.Commands[command]++
	p.announce()
}

// noteRedefined has those who wait look at the table's record again.
func (p *progress) noteRedefined() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.announce()
}

// The methods below need p.mu.

func (p *progress) announce() {
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *progress) endPass() *Pass {
	running := p.now.running
	// A spell of the log has no one length.
	if !running.exists() {
		running.takenUp = time.Now()
	}
	pass := Pass{
		FinishedAt: time.Now().UnixMilli(),
		Seconds:    time.Since(running.takenUp).Round(100 * time.Microsecond).Seconds(),
		Upserted:   running.wrote.Upserted,
		Deleted:    running.wrote.Deleted,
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
