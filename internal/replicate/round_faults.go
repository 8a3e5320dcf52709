package replicate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/changes"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// An error under a snapshot may come from a migration that the snapshot does not see, and so proves little. The member
// at fault leaves the round, and its own pass either succeeds or reports what is wrong.

// fault is an error that one member has caused.
type fault struct {
	*member
	err error
}

// faults is the error of a step in which some members have failed.
type faults []fault

func (f faults) Error() string { return f[0].err.Error() }

// add takes nil.
func (f *faults) add(m *member, err error) {
	if err != nil {
		*f = append(*f, fault{m, err})
	}
}

func (f faults) err() error {
	if len(f) == 0 {
		return nil
	}
	return f
}

// blame returns err as the fault of the given members, or as it is if there are none.
func (r *round) blame(members []*member, err error) error {
	var all faults
	for _, m := range members {
		all.add(m, err)
	}
	if len(all) == 0 {
		return err
	}
	return all
}

// snapshotEnded is an error after which the round cannot go on, even without the members at fault.
type snapshotEnded struct{ error }

func (s snapshotEnded) Unwrap() error { return s.error }

// recover has the members at fault leave, or has the round repeated. It returns the error if that is the whole group's failure.
func (r *round) recover(ctx context.Context, task scheduler.Task, err error) error {
	_, ended := errors.AsType[snapshotEnded](err)
	code, _ := source.CodeOf(err)
	stale := errors.Is(err, replica.ErrStale)
	if stale && task.Action == scheduler.ReadPage {
		return nil
	}
	culprits, _ := errors.AsType[faults](r.attribute(task, err))
	if len(culprits) == 0 || ctx.Err() != nil {
		mayPass := ctx.Err() != nil || stale || ended && !reader.IsPermanent(err) || errors.Is(err, source.ErrSnapshotLost) || code == source.NoSnapshot
		if mayPass && r.attempt.Repeat(r.usage()) {
			return nil
		}
		if code != source.NoSnapshot || len(r.present(func(m *member) bool { return m.Definition.IsConsistent() })) > 0 {
			return err
		}
		culprits, _ = errors.AsType[faults](r.blame(r.present(), err))
	}
	verdicts := make([]scheduler.Fault, len(culprits))
	for i, culprit := range culprits {
		verdicts[i] = r.judge(culprit)
		r.log.Debug("a table leaves its round", "table", culprit.Name, "cause", source.WithoutRowKey(culprit.err))
	}
	_, blocked := errors.AsType[source.TablesError](err)
	for _, failed := range r.attempt.Exclude(verdicts, ended || blocked, r.usage()) {
		r.report(ctx, failed)
	}
	return nil
}

// attribute turns an error into faults if it shows which members have caused it.
func (r *round) attribute(task scheduler.Task, err error) error {
	if _, known := errors.AsType[faults](err); known {
		return err
	}
	if refused, is := errors.AsType[replica.TableError](err); is {
		return r.blame(r.present(func(m *member) bool { return m.Name == refused.Table }), err)
	}
	if blocked, is := errors.AsType[source.TablesError](err); is {
		outlined := func(m *member) (selection source.Query) {
			if outline := tableOf(m.Member).outline.Load(); outline != nil {
				selection = outline.Selection
			}
			return selection
		}
		culprits := r.present(func(m *member) bool { return slices.Contains(blocked.Tables, outlined(m).Table) })
		if len(culprits) == 0 {
			// What lies beneath a view, a where or a parent table is not known by name.
			culprits = r.present(func(m *member) bool { return tableOf(m.Member).outline.Load().ReadsOthers() })
		}
		return r.blame(culprits, err)
	}
	if _, ofFile := errors.AsType[commitError](err); task.Action == scheduler.ReadPage && !ofFile {
		return r.blame(r.present(func(m *member) bool { return m.Work == task.Member.Work }), err)
	}
	return err
}

func (r *round) judge(f fault) scheduler.Fault {
	verdict := scheduler.Fault{Member: f.Member, Cause: f.err, Permanent: reader.IsPermanent(f.err)}
	code, reason := source.CodeOf(f.err)
	unlogged, cannotLog := errors.AsType[neverLogged](f.err)
	switch _, ofCommit := errors.AsType[commitError](f.err); {
	case cannotLog:
		verdict.Verdict = scheduler.MovesAlone
		tableOf(f.Member).exclusion.Store(&exclusion{reason: "the others use the log, and " + unlogged.Error(), stream: unlogged.stream})
	case code == source.NoSnapshot && !f.Definition.IsConsistent():
		verdict.Verdict = scheduler.MovesAlone
		tableOf(f.Member).exclusion.Store(&exclusion{reason: reason, since: time.Now()})
	case code == source.NoSnapshot || ofCommit:
		verdict.Verdict = scheduler.Fails
	case errors.Is(f.err, source.ErrSnapshotLost):
		verdict.Verdict = scheduler.Invalidated
		verdict.Cause = fmt.Errorf("%w; if this table is migrated, truncated or locked all the time, set consistent: false on it", f.err)
	}
	return verdict
}

// exclusion is why a round has had a member move alone.
type exclusion struct {
	reason string
	// stream is set if the member cannot use that log. Any other reason is tried again some time after since.
	stream *changes.Stream
	since  time.Time
}

// excludedFor returns the reason of the table's exclusion, for as long as that holds.
func (t *table) excludedFor() string {
	x := t.exclusion.Load()
	if x == nil || x.stream == nil && time.Since(x.since) > config.DefaultRecheck || x.stream != nil && !t.subscriber.neverUses(x.stream) {
		return ""
	}
	return x.reason
}
