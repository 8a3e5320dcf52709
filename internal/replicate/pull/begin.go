package pull

import (
	"context"
	"fmt"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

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

// need compares the table as it is now with what the replica's rows were read from.
func (p *puller) need(ctx context.Context) (work, error) {
	was := p.at.Basis
	now := basisOf(p.reader)
	if p.needsNewTable(was, now) {
		return rebuild, nil
	}
	if intact, err := p.Replica.Intact(ctx, p.Table); !intact {
		return rebuild, err
	}
	continuity := p.at.continuity(p.reader.Table)
	switch {
	case p.Table.Repair || was.Values != now.Values || continuity >= source.Diverged && p.reader.HasVersions():
		return reread, nil
	case continuity != source.Unbroken || was.Storage != now.Storage || was.Database != now.Database:
		return compare, nil
	case p.Table.Definition.Followed() && p.Member != (p.at.Member != nil):
		// A followed table that joins or leaves a group has no use for its marks.
		return compare, nil
	}
	return nothing, nil
}

func (p *puller) needsNewTable(was, now basis) bool {
	target := p.Table.Target()
	shape := p.shape()
	if target == nil || p.Table.Resync || !was.SameRows(now.Provenance) || !target.Layout.Equal(shape.Layout) {
		return true
	}
	if !target.Keeps {
		return false
	}
	// Only a rebuild moves kept rows to other columns or forms, or sets them aside.
	replaced := was.Database != now.Database && p.reader.Table.Since != nil
	restated := was.Values != now.Values && len(shape.Money) > 0
	return replaced || restated || !p.Table.Definition.Followed() || !target.Layout.SameMeaning(shape.Layout)
}

// layOut looks at the source, and lists the steps of the pass that begins. It returns the kind of page that must be
// committed before those.
func (p *puller) layOut(ctx context.Context, need work) (replica.PageKind, error) {
	if p.Table.Definition.Followed() && !p.Member {
		return following{p}.layOut(ctx, need)
	}
	return p.layOutMirror(ctx, need)
}

// begin starts a pass, in place of any that was under way.
func (p *puller) begin(ctx context.Context, need work) error {
	if p.After != nil {
		return ErrWait
	}
	if need > nothing {
		p.at = checkpoint{
			RowBytes:       p.at.RowBytes,
			Limit:          p.at.Limit,
			Reconciled:     p.at.Reconciled,
			SeenOpen:       p.at.SeenOpen,
			pointInHistory: pointInHistory{Restarted: p.at.lastRestart(p.reader.Table)},
		}
	}
	p.Spool.Close()
	p.at.Member = nil
	if p.Member && p.Table.Definition.Followed() {
		p.at.Member = &struct{}{}
	}
	p.at.Basis = basisOf(p.reader)
	p.at.History = p.reader.Table.History
	p.at.Pass = &pass{
		Began:           time.Now(),
		Copy:            need >= reread,
		Total:           p.reader.Table.Rows,
		Settling:        -1,
		SettlingOutside: -1,
	}
	if p.Round != nil {
		p.at.Pass.Began = p.Round.Instant
	}
	p.result.Began = true
	p.result.Warnings = p.reader.Warnings()

	// A rebuild tries them below. An empty table has had no row to show anything.
	if need == reread || need < reread && p.Table.Rows() == 0 && !p.knownUnchanged() {
		if err := p.reader.CheckMasks(ctx); err != nil {
			return err
		}
	}
	first, err := p.layOut(ctx, need)
	p.at.ChangeToken = p.reader.Table.ChangeToken
	p.at.Versions = p.reader.Table.Versions
	p.at.FoundChanges = false
	if err != nil || first == replica.CheckpointOnly {
		return err
	}
	// A wrong where or a missing grant must not leave an empty table behind.
	if first == replica.StartBuild {
		if err := p.reader.Try(ctx); err != nil {
			return err
		}
	}
	return p.commitNow(ctx, first)
}

// layOutRanges lists the steps of a pass over all key ranges, and returns the kind of page that starts it.
func (p *puller) layOutRanges(ctx context.Context, need work, prune bool) (replica.PageKind, error) {
	pass := p.at.Pass
	pass.Ranges = &rangeProgress{Prune: prune}
	pass.Steps = []step{stepRanges}
	if pass.Copy {
		pass.Steps = append(pass.Steps, stepCount)
	}
	// Pruning in place deletes the rows outside where anyway.
	if p.mayHoldDeparted() && (!prune || need == rebuild || p.Table.Building != nil) {
		pass.Steps = append(pass.Steps, stepUnlisted)
	}
	pass.Steps = append(pass.Steps, stepComplete)
	// Rows under another key, or those of a first copy that goes on, can be looked up only once they are in the live table.
	live := p.Table.Live
	if hasEarlierRows := live != nil && live.Keeps || live == nil && need != rebuild; hasEarlierRows && p.reader.Filtered() && !prune && !p.mayHoldDeparted() && !p.held() {
		pass.Steps = append(pass.Steps, stepUnlisted)
	}

	first := replica.StartComparison
	switch need {
	case rebuild:
		first = replica.StartBuild
	case reread:
		first = replica.StartReread
	}
	return first, p.reader.CheckNoNullKeys(ctx, "")
}

// commitNow commits the checkpoint with no rows, and goes on from there.
func (p *puller) commitNow(ctx context.Context, kind replica.PageKind) error {
	p.page.Kind = kind
	if err := p.seal(); err != nil {
		return err
	}
	_, err := p.Replica.Commit(ctx, replica.Batch{Pages: []*replica.Page{p.page.Page}, Held: p.held()})
	if config.IsError(err) {
		return source.Permanent("then sync again", "%v", err)
	}
	if err != nil {
		return fmt.Errorf("prepare the table: %w", err)
	}
	committed, _ := p.Replica.Table(p.Table.Name())
	if committed.Token != p.page.To {
		return replica.ErrStale
	}
	committed.Definition = p.Table.Definition
	p.Table = committed
	p.justBuilt = kind == replica.StartBuild
	p.page.release()
	p.page = newPage(committed.Name(), committed.Token)
	return nil
}
