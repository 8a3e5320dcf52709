package replicate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/round"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// roundTries is how often one pull tries, where migrations keep spoiling the snapshot. It goes on while each try shows a
// further member that does so, up to maxRestless.
const (
	roundTries  = 3
	maxRestless = 10
)

// readRound reads all of a consistent group. It goes by the closing page of the named member.
func (w *work) readRound(ctx context.Context, read *delivery, name string) error {
	// A round whose UpsertPage has not come is dropped. This one adds to what that holds back.
	w.stage.clear()
	members := read.attempt.Tables
	result, err := w.tryRounds(ctx, read)
	if err != nil {
		return err
	}
	if err := w.checkAbsentMembers(ctx, members[0]); err != nil {
		return err
	}
	read.pages = result.Closing
	read.instant = result.Instant
	read.store = w.replica.Publish
	read.began = true
	read.findings = &scheduler.Findings{Whole: true, Cost: read.usage, Stamps: result.Stamps}
	// The leader may have joined after the attempt began.
	read.own = result.Closing[0]
	for i, m := range members {
		if sqlite.Fold(m.Name) == sqlite.Fold(name) {
			read.own = result.Closing[i]
		}
		if table, _ := w.replica.Table(m.Name); table.Holding || table.Building != nil {
			read.mustStage = true
		}
		at := pull.ReconcileAt(m.Definition, result.Closing[i].Checkpoint)
		if first := read.findings.ReconcileAt; first.IsZero() || !at.IsZero() && at.Before(first) {
			read.findings.ReconcileAt = at
		}
	}
	return nil
}

// checkAbsentMembers has one that has returned rejoin, which interrupts the round.
func (w *work) checkAbsentMembers(ctx context.Context, member catalog.Entry) error {
	err := member.Link.Briefly(ctx, func() error { return w.Catalog.CheckAbsentMembers(ctx, member.SourceID) })
	if !errors.Is(err, catalog.ErrReturned) {
		return err
	}
	return cmp.Or(w.Catalog.Discover(ctx), fmt.Errorf("%w; if that lasts, the warnings in status say why", err))
}

// copyApart copies a new member while its group goes on, and then has it join. That ends this unit, so even a
// success returns replica.ErrStale, which has the workflow pull again.
func (w *work) copyApart(ctx context.Context, read *delivery) error {
	if err := round.Prepare(ctx, w.roundRequest(read)); err != nil {
		return err
	}
	w.Catalog.Admit(read.attempt.Tables[0].ID)
	return replica.ErrStale
}

func (w *work) roundRequest(read *delivery) round.Request {
	var counting sync.Mutex
	return round.Request{
		Replica: w.replica,
		Memory:  w.memory,
		Members: read.attempt.Tables,
		Pull: func(ctx context.Context, request pull.Request) (pull.Result, error) {
			result, usage, err := w.pullPage(ctx, request)
			counting.Lock()
			defer counting.Unlock()
			// A page of a copy is read once. All else is read again by the next round.
			if request.Round != nil || err != nil {
				read.usage = read.usage.Plus(usage)
			}
			read.rows += result.Count
			return result, err
		},
		Commit: func(ctx context.Context, page *replica.Page) error {
			_, err := w.write(ctx, &delivery{pages: []*replica.Page{page}, store: w.storeAlone})
			return err
		},
	}
}

func (w *work) tryRounds(ctx context.Context, read *delivery) (round.Result, error) {
	request := w.roundRequest(read)
	for try := 1; ; try++ {
		read.usage = source.Usage{}
		result, err := round.Read(ctx, request)
		if !errors.Is(err, source.ErrSnapshotLost) {
			return result, err
		}
		if culprit, known := errors.AsType[replica.TableError](err); known && !slices.Contains(request.Restless, culprit.Table) {
			request.Restless = append(request.Restless, culprit.Table)
		}
		if try >= max(roundTries, min(len(request.Restless), maxRestless)+1) {
			return result, err
		}
		w.subscribe(ctx, read.attempt)
	}
}
