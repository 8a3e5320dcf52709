package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// layOutMirror lists the steps of a pass that compares every key range, and deletes what the source no longer has.
// A followed member keeps such rows, unless the pass is a reconcile.
func (p *puller) layOutMirror(ctx context.Context, need work) (first replica.PageKind, err error) {
	pass := p.at.Pass
	followed := p.Table.Definition.Followed()
	if followed {
		pass.Protection = "one snapshot"
	}
	// Status shows the cursor of a followed member, which does not go by it.
	if followed && (!p.knownUnchanged() || p.at.Newest == nil && p.Table.Target().Rows > 0) {
		if p.at.Newest, err = p.reader.Newest(ctx, "", 1); err != nil {
			return 0, err
		}
	}
	first, err = p.layOutRanges(ctx, need, !followed || p.startReconcile(need))
	if p.knownUnchanged() {
		pass.Steps = pass.Steps[1:]
	}
	if need > nothing {
		return first, err
	}
	pass.Since = p.at.Versions
	if p.Round == nil && p.reader.HashesAtSource() && p.Table.Target().Rows >= minTotalRows && p.probablyUnchanged() {
		pass.Steps = slices.Insert(pass.Steps, 0, stepTotal)
	}
	// The ranges need preparing only if rows have been written behind their back.
	if !p.Table.Logged {
		first = replica.CheckpointOnly
	}
	return first, err
}

func (p *puller) knownUnchanged() bool { return p.Round != nil && p.Round.Unchanged }

// minTotalRows is the size from which a table's total is worth a query of its own.
const minTotalRows = 10_000

// probablyUnchanged goes by the table's change token, or else by the last pass. A wrong guess only costs a scan.
func (p *puller) probablyUnchanged() bool {
	if p.at.Limit.Rows > 0 || p.Table.Logged {
		return false
	}
	if token := p.reader.Table.ChangeToken.Value; token != "" && p.reader.HashesAtSource() {
		return token == p.at.ChangeToken.Value
	}
	return !p.at.FoundChanges
}

// compareTotals spares the pass its ranges if the digest of the whole table agrees, which costs the source half as much.
func (p *puller) compareTotals(ctx context.Context) error {
	listed, err := p.Replica.Listed(ctx, p.Table)
	if err != nil || listed.Void {
		return err
	}
	var total reader.Digest
	err = p.covering(int(listed.Rows), func() (err error) {
		total, err = p.reader.Total(ctx)
		return err
	})
	if err == nil && total == digestOf(listed) {
		p.at.Pass.Steps = slices.DeleteFunc(p.at.Pass.Steps, func(s step) bool { return s == stepRanges })
	}
	return err
}
