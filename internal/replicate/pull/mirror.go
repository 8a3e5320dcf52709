package pull

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// mirroring compares every key range in every pass, and deletes what the source no longer has.
type mirroring struct{ *puller }

func (m mirroring) layOut(ctx context.Context, need work) (replica.PageKind, error) {
	first, err := m.layOutRanges(ctx, need, true)
	if need > nothing {
		return first, err
	}
	m.at.Pass.Since = m.at.Versions
	if m.probablyUnchanged() {
		m.at.Pass.Steps = slices.Insert(m.at.Pass.Steps, 0, stepTotal)
	}
	return m.firstPage(), err
}

// firstPage prepares the ranges only if rows have been written behind their back.
func (m mirroring) firstPage() replica.PageKind {
	if m.Table.Logged {
		return replica.StartComparison
	}
	return replica.CheckpointOnly
}

// minTotalRows is the size from which one sum is worth a query of its own.
const minTotalRows = 10_000

// probablyUnchanged goes by the table's stamp, or else by the last pass. A wrong guess only costs a scan.
func (m mirroring) probablyUnchanged() bool {
	if !m.reader.HashesAtSource() || m.Table.Rows() < minTotalRows || m.at.Limit.Rows > 0 || m.Table.Logged {
		return false
	}
	if stamp := m.reader.Table.ChangeToken.Value; stamp != "" {
		return stamp == m.at.ChangeToken.Value
	}
	return !m.at.FoundChanges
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
