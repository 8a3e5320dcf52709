package pull

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// A member of a consistent group makes two kinds of pass, and all their pages are held back from readers. It prepares
// with no snapshot, resumably, whenever much may have to be read, as for a first copy. Then, in each round, it compares
// all its ranges under the round's snapshot. A followed member does that too, as a poll could miss a row.

// Round is the snapshot under which all members are compared.
type Round struct {
	// ID tells a pass of this round from one that an earlier round left unfinished.
	ID    string
	Point source.Point
	// Instant is just before the snapshot was taken.
	Instant time.Time
}

// membership is what a member's checkpoint has beyond that of another table.
type membership struct {
	// Round is that of the latest pass. It is empty for one that prepares.
	Round string `json:"round,omitempty"`
	// Point is that of the last round whose comparison was finished. Rows from the log move its Position on.
	Point source.Point `json:"point,omitzero"`
	// Uncounted is set from a copy until a round has held it against the source's count.
	Uncounted bool `json:"uncounted,omitempty"`
}

var (
	// errPrepared ends a pull that finds nothing to prepare.
	errPrepared = errors.New("the member is ready for a round")
	errBehind   = errors.New("the source shows an older state than the replica has, as a standby that lags does; " +
		"Tideline waits for it, and if the source was restored, goes on once it has read the primary")
)

// maxTotalRows bounds the one query that sums up a member, since its lock holds up a migration.
const maxTotalRows = batchRanges * rangeRows

// needOnJoinOrLeave is what a table must do when it has joined or left a group since its last page.
func (p *puller) needOnJoinOrLeave() work {
	if p.Table.Definition.IsConsistent() == (p.at.Member != nil) {
		return nothing
	}
	return compare
}

// startMemberPage begins whichever pass a member needs, unless that is under way.
func (p *puller) startMemberPage(ctx context.Context, need work) error {
	// Departed rows under another key can be looked up only once the round has swapped the table in. With no stamp, a
	// further round follows.
	if p.filtersKeptRows() && !p.Table.Live.Layout.SameKey(Layout(p.reader)) {
		p.reader.Table.ChangeToken = source.ChangeToken{}
	}
	switch {
	case need > nothing:
		if err := p.begin(ctx, need); err != nil || p.Round == nil {
			return err
		}
		return source.ErrSnapshotLost
	case p.Round == nil && (p.at.Pass == nil || p.at.Member.Round != ""):
		return errPrepared
	case p.Round != nil && p.at.Member.Round != p.Round.ID:
		return p.begin(ctx, nothing)
	default:
		return nil
	}
}

// restartedMembership is what a table's membership becomes when it must be read again. Within one database it keeps its
// position, or a migration that a standby has yet to replay would let that take the group back.
func (p *puller) restartedMembership() *membership {
	if !p.Table.Definition.IsConsistent() {
		return nil
	}
	if p.at.Member == nil || p.at.Basis.Database != p.reader.Table.Database {
		return &membership{}
	}
	return &membership{Point: p.at.Member.Point.Unmarked()}
}

// advanceMember returns a checkpoint that says how far the log has taken a member. That of another table stays as it is.
func advanceMember(stored json.RawMessage, to source.Point) (json.RawMessage, error) {
	at, err := parseCheckpoint(stored)
	if err != nil || at.Member == nil {
		return stored, err
	}
	at.Member.Point = source.Point{Position: to.Position, Timeline: at.Member.Point.Timeline}
	return json.Marshal(at)
}

// joining is the strategy of a member.
type joining struct{ *puller }

func (j joining) layOut(ctx context.Context, need work) (replica.PageKind, error) {
	followed := j.Table.Definition.Followed()
	if need > nothing {
		first, err := j.layOutRanges(ctx, need, !followed)
		j.at.Pass.Steps = []step{stepRanges}
		j.at.Member.Uncounted = j.at.Pass.Copy || !j.Table.Ready || j.Table.Building != nil
		if need == rebuild && j.at.Reconciled.IsZero() {
			j.at.Reconciled = j.at.Pass.Began
		}
		return first, err
	}
	last := j.at.Member.Point
	now := j.Round.Point
	if now.Lags(last) {
		return 0, errBehind
	}
	// Only a plain table has a stamp. The rows of any other can change with no commit.
	unchanged := now.Mark != "" && now.Mark == last.Mark && j.at.ChangeToken.ID != "" && j.reader.Table.ChangeToken.ID != "" && !j.Table.Logged
	j.at.Member = &membership{Round: j.Round.ID, Point: last.Unmarked(), Uncounted: j.at.Member.Uncounted}
	pass := j.at.Pass
	pass.Ranges = &rangeProgress{Prune: !followed || following(j).startReconcile(need)}
	if followed {
		pass.Protection = "one snapshot"
	}
	if unchanged {
		pass.Steps = []step{stepReach, stepComplete}
		return replica.CheckpointOnly, nil
	}
	pass.Since = j.at.Versions
	if mirroring(j).probablyUnchanged() && j.Table.Rows() <= maxTotalRows {
		pass.Steps = append(pass.Steps, stepTotal)
	}
	pass.Steps = append(pass.Steps, stepRanges)
	if j.at.Member.Uncounted {
		pass.Steps = append(pass.Steps, stepProve)
	}
	if j.mayHoldDeparted() {
		pass.Steps = append(pass.Steps, stepUnlisted)
	}
	pass.Steps = append(pass.Steps, stepReach, stepComplete)
	if err := j.readCursor(ctx); err != nil {
		return 0, err
	}
	return mirroring(j).firstPage(), j.reader.CheckNoNullKeys(ctx, "")
}

// readCursor finds the value that status shows. A member does not go by it.
func (j joining) readCursor(ctx context.Context) (err error) {
	if j.Table.Definition.Followed() {
		j.at.Newest, err = j.reader.Newest(ctx, "", 1)
	}
	return err
}

// proveCount is the guard of count.go. Under a snapshot, no write can explain a difference.
func (p *puller) proveCount(ctx context.Context) (outcome, error) {
	if current, err := p.replicaIsCurrent(); !current {
		return pageEnds, err
	}
	listed, err := p.Replica.Listed(ctx, p.Table)
	if err != nil {
		return 0, err
	}
	count, err := p.reader.Count(ctx)
	switch {
	case errors.Is(err, source.ErrTimedOut):
	case err != nil:
		return 0, err
	case count != listed.Rows:
		return 0, errMiscounted(count, listed.Rows)
	}
	p.at.Member.Uncounted = false
	return stepDone, nil
}

// CheckSnapshot refuses a member that cannot be read under a snapshot.
func CheckSnapshot(reader *reader.Reader) error {
	if reason := reader.Table.NoSnapshot; reason != "" && reader.Definition.IsConsistent() {
		return source.Permanent(source.NoSnapshotRemedy, "%q cannot be read as of one instant, because %s", reader.Table.Name, reason)
	}
	return nil
}
