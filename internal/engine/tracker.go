package engine

import (
	"context"
	"maps"
	"path/filepath"
	"time"

	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
)

const recentPasses = 40

// tracker is what this process knows of a table beyond its record. Engine.mu guards it, except where noted.
type tracker struct {
	// pulling is held during a pull, and guards spool.
	pulling    chan struct{}
	spool      pull.Spool
	cancelPull context.CancelFunc
	staged     []*stagedPage

	// changed is closed and replaced whenever anything below changes.
	changed chan struct{}

	// began is when the pass under way began. It is zero between passes, and for a pass that another process began.
	began   time.Time
	inPass  bool
	copying bool
	total   int64
	// rate is measured from the rows that the table had when this process took up the pass.
	rateFrom  time.Time
	rateRows  int64
	passWrote replica.Written

	// fresh is when the last complete pass began.
	fresh time.Time
	// wanted is the latest time from which someone needs a pass.
	wanted  time.Time
	nextRun time.Time
	recent  []Pass

	failure *Failure
	// failingSince is when the first of a row of failures happened. failedTry is when the latest attempt began.
	failingSince, failedTry time.Time

	lastRead, wokenAt time.Time
	needsSignal       bool
	sleeping          bool

	commands map[Command]int
	warnings []string
	totals   Totals
}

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

// track runs do with the table's tracker locked.
func (e *Engine) track(table replica.Table, do func(*tracker)) *tracker {
	e.mu.Lock()
	defer e.mu.Unlock()
	t := e.trackers[table.ID]
	if t == nil {
		t = &tracker{pulling: make(chan struct{}, 1), changed: make(chan struct{}), lastRead: time.Now(), commands: map[Command]int{}}
		t.spool.Dir = filepath.Dir(e.replica.Path())
		e.trackers[table.ID] = t
	}
	do(t)
	return t
}

// update is track for a change that someone may be waiting on.
func (e *Engine) update(table replica.Table, do func(*tracker)) {
	e.track(table, func(t *tracker) {
		do(t)
		close(t.changed)
		t.changed = make(chan struct{})
	})
}

func (t *tracker) interrupt() {
	if t.cancelPull != nil {
		t.cancelPull()
	}
	t.dropStaged(0)
}

// Want notes that someone waits for a pass that begins after the given time.
func (e *Engine) Want(table replica.Table, since time.Time) {
	e.track(table, func(t *tracker) { t.wanted = since })
}

// Progress is what a caller that waits on a table can see of it.
type Progress struct {
	Table replica.Table
	// Fresh is when the last complete pass of this process began.
	Fresh    time.Time
	Upserted int64
	Deleted  int64
	SetAside int64
	// Commands counts the calls of Control.
	Commands map[Command]int
	// Failure is the current one, if any. It came from an attempt that began at FailedTry.
	Failure                 *Failure
	FailingSince, FailedTry time.Time
	// Changed is closed when there is something new to see.
	Changed <-chan struct{}
}

// Progress returns where a table stands.
func (e *Engine) Progress(name string) (Progress, error) {
	table, err := e.Find(name)
	if err != nil {
		return Progress{}, err
	}
	var p Progress
	e.track(table, func(t *tracker) {
		p = Progress{
			Fresh: t.fresh, Upserted: t.totals.Upserted, Deleted: t.totals.Deleted, SetAside: t.totals.SetAside, Failure: t.failure,
			FailingSince: t.failingSince, FailedTry: t.failedTry, Changed: t.changed, Commands: maps.Clone(t.commands),
		}
	})
	// Read again, so that no change falls between the record and the channel.
	p.Table, err = e.Find(name)
	return p, err
}
