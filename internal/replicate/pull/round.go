package pull

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// A member of a group makes the same passes as a lone mirrored table, but its pages are held. With no snapshot it catches
// up, resumably, as for a first copy. In a round it is compared under the round's snapshot. A followed member is compared
// too, as a poll could miss a row.

// Round is set in the Request of a member that is read under its group's snapshot.
type Round struct {
	// Instant is just before the snapshot was taken.
	Instant time.Time
	// Unchanged says that the ranges are known to agree with the source.
	Unchanged bool
}

// ErrNeedsCopy reports a member whose every row must be read, which is never done under a snapshot.
var ErrNeedsCopy = errors.New("it must be copied again before it can join a round")

// NeedsCopy reports whether a table's record alone shows that a round would fail with ErrNeedsCopy.
func NeedsCopy(t replica.Table) bool {
	at, _ := parseCheckpoint(t.Checkpoint)
	return t.Target() == nil || t.Resync || t.Repair || at.Pass != nil && at.Pass.Copy
}

// Inspection is what a member's description and its record show, before any row is read.
type Inspection struct {
	Reader *reader.Reader
	// Unwritten is set if nothing at all has been committed to the database since the member's last pass began.
	Unwritten bool
	// WorthTotal is set if the member is small or probably unchanged, and its ranges describe the rows that it holds.
	WorthTotal bool
	// Settled is set if the member needs no page, unless its rows differ.
	Settled bool
}

// Inspect looks at a member as the first page of a round would. It runs no query.
func Inspect(ctx context.Context, request Request) (Inspection, error) {
	p := &puller{Request: request}
	need, err := p.open(ctx, retry{})
	if err != nil {
		return Inspection{}, err
	}
	t, described := p.Table, p.reader.Table
	atRest := need == nothing && p.at.Pass == nil && !t.Logged
	// Only a plain table has a change token. The rows of any other can change with no commit.
	versioned := described.Versions != "" && described.ChangeToken.ID != ""
	return Inspection{
		Reader:     p.reader,
		Unwritten:  atRest && versioned && p.reader.Dialect.NewerThan(p.at.Versions, described.Versions) == "",
		WorthTotal: !t.Logged && (t.Target().Rows < minTotalRows || p.probablyUnchanged()),
		Settled:    atRest && !t.Holding && t.Building == nil && t.Error == "",
	}, nil
}

// held reports whether the page is kept from readers. A member that no snapshot covers moves alone.
func (p *puller) held() bool { return p.Member && p.reader.Table.NoSnapshot == "" }

// CheckSnapshot refuses a consistent table that cannot be read under a snapshot.
func CheckSnapshot(r *reader.Reader) error {
	if reason := r.Table.NoSnapshot; reason != "" && r.Definition.IsConsistent() {
		return source.NoSnapshotError(reason)
	}
	return nil
}
