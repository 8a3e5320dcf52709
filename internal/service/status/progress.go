package status

import (
	"time"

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

// progress is what this process has seen of a table's passes.
type progress struct {
	Totals
	// running is zero between passes.
	running runningPass
	// recent is only ever appended to or cut at its start, so copies may share it.
	recent   []Pass
	warnings []string
	// reported is the failure that the log and the listeners have been told of, until the table recovers.
	reported *scheduler.Failure
}

// runningPass is the pass under way. All of a member's passes up to the round that shows them count as one.
type runningPass struct {
	// takenUp is when this process took up the pass, and rowsThen how many rows it had copied by then.
	takenUp  time.Time
	rowsThen int64
	// copying is set if the pass reads every row, and total estimates how many.
	copying bool
	total   int64
	wrote   replica.Written
}

// notePull records a pull that started at the given time.
func (p *progress) notePull(table replica.Table, result pull.Result, started time.Time) {
	if result.Began {
		p.warnings = result.Warnings
	}
	if p.running.takenUp.IsZero() || result.Began && (result.Copy || !result.Held) {
		p.running = runningPass{takenUp: started}
		if target := table.Target(); target != nil && !result.Began {
			p.running.rowsThen = target.Rows
		}
	}
	p.running.copying = result.Copy
	p.running.total = result.Total
}

func (p *progress) endPass(reason plan.Reason) Pass {
	pass := Pass{FinishedAt: time.Now().UnixMilli(), Upserted: p.running.wrote.Upserted, Deleted: p.running.wrote.Deleted, Reason: reason}
	// The log's batches have no one length.
	if !p.running.takenUp.IsZero() {
		pass.Seconds = time.Since(p.running.takenUp).Round(100 * time.Microsecond).Seconds()
	}
	p.recent = append(p.recent[max(len(p.recent)-recentPasses+1, 0):], pass)
	p.Passes++
	p.PassSeconds += pass.Seconds
	p.running = runningPass{}
	return pass
}
