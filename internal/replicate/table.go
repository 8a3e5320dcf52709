package replicate

import (
	"path/filepath"
	"sync/atomic"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// table is what the engine keeps for one table. All of it may be lost in a restart.
type table struct {
	*Engine
	// turn lets one pull run at a time, and guards bill.
	turn *pullTurn
	bill plan.Bill
	// stage holds the batches between their pull and their commit.
	stage      stage
	subscriber subscriber
	hub        hubFreshness

	// outline is that of the table's last read, if there was one, and inspected that of its last round.
	outline   atomic.Pointer[reader.Outline]
	inspected atomic.Pointer[inspected]
	// listed is the last sum of the table's ranges.
	listed atomic.Pointer[listedTotal]
	// exclusion is set if a round has had the table move alone, for a reason that its description does not show.
	exclusion atomic.Pointer[exclusion]
	// hurried is set while a sync signal waits for the pull under way to return.
	hurried atomic.Bool
	// cutOff counts the pulls in a row that were cancelled from outside.
	cutOff  atomic.Int32
	reading atomic.Pointer[Reading]
}

func (e *Engine) newTable() scheduler.Work {
	return &table{Engine: e, turn: newPullTurn(filepath.Dir(e.replica.Path())), hub: newHubFreshness()}
}

func tableOf(m scheduler.Member) *table { return m.Work.(*table) }

// named returns nil for a table that is not replicated.
func (e *Engine) named(name string) (catalog.Entry, *table) {
	entry, work := e.Scheduler.Lookup(name)
	t, _ := work.(*table)
	return entry, t
}

func (t *table) Reset(entry catalog.Entry, notify func()) {
	t.turn.cancel()
	t.stage.clear()
	t.subscriber.reset(entry, &t.source(entry.SourceID).log, notify)
	t.outline.Store(nil)
	t.inspected.Store(nil)
	t.exclusion.Store(nil)
	t.cutOff.Store(0)
}

func (t *table) Staged() int { return t.stage.count() }

func (t *table) Log() plan.Log { return t.subscriber.log() }
