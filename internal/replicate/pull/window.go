package pull

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// The window is every row whose cursor is NULL or not below the floor. A poll reads what is new in it. The floor is
// the settled mark, or a later one while all the transactions that it waits for stay open.
//
// Where rows have versions, the source picks those out. Elsewhere the marks cut the window into segments, and a poll
// reads those whose digest has changed: segment 2i holds the rows at mark i, and 2i+1 those above it.
//
// A column with no zone may be stamped in UTC or in the server's zone. The marks go by the earlier clock, so rows
// stamped by the later one lie hours above them. The position Ahead follows those, and the last segment starts at its
// floor. The gap that this leaves hides no row for good: the marks pass over it, and read all that they pass.
const (
	nullSegment  = -1
	wholeSegment = -2 // all of the window that has a cursor, up to the gap if there is one
)

// windowProgress is how far a poll has come.
type windowProgress struct {
	// Segments are those still to read. After and Digest describe what has been read of the first.
	Segments []int         `json:"segments"`
	After    row.Row       `json:"after,omitempty"`
	Digest   reader.Digest `json:"digest,omitzero"`
	// Moved says that this pass added a mark. LastTop is the one before it, if any.
	Moved   bool    `json:"moved,omitempty"`
	LastTop row.Row `json:"lastTop,omitempty"`
}

// newVersions is a condition for the rows written since the last pass, or "" if there can be none.
func (p *puller) newVersions() string {
	return p.reader.Dialect.NewerThan(p.at.Snapshot, p.at.Pass.Snapshot)
}

// unread is a condition for the window's rows that the last pass did not read, or "" if there can be none.
// A row above the last mark is one whatever its version says: it may have entered where as time passed.
func (p *puller) unread() string {
	var conditions []string
	if written := p.newVersions(); written != "" {
		conditions = append(conditions, written)
	}
	if window := p.at.Pass.Window; window.Moved {
		above := p.reader.CursorIs("<=", p.at.top())
		if len(window.LastTop) > 0 {
			above = source.And(p.reader.CursorIs(">", window.LastTop), above)
		}
		conditions = append(conditions, above)
	}
	if len(conditions) == 0 {
		return ""
	}
	return reader.Or(conditions...)
}

// gapEnd is where the window goes on above the newest mark, or nil if it has no gap.
func (p *puller) gapEnd() row.Row {
	if len(p.at.Marks) == 0 {
		return nil
	}
	return p.at.Ahead.floor()
}

func (p *puller) lastSegment() int { return 2*len(p.at.Marks) - 1 }

// segments lists the NULL segment, if there can be one, and those from first on.
func (p *puller) segments(first int) []int {
	var segments []int
	if p.reader.Columns[p.reader.Cursor].Nullable {
		segments = append(segments, nullSegment)
	}
	if first == wholeSegment && p.gapEnd() != nil {
		return append(segments, wholeSegment, p.lastSegment())
	}
	if first == wholeSegment {
		return append(segments, wholeSegment)
	}
	for segment := first; segment < 2*len(p.at.Marks); segment++ {
		segments = append(segments, segment)
	}
	return segments
}

// segment returns a segment's condition and order, and its digest on record.
func (p *puller) segment(segment int) (where string, order []int, digest *reader.Digest) {
	cursor := p.reader.Columns[p.reader.Cursor]
	marks := p.at.Marks
	switch i := segment / 2; {
	case segment == nullSegment:
		return cursor.IsNull(), p.reader.Key, &p.at.Nulls
	case segment == wholeSegment:
		where = cursor.Expr + " IS NOT NULL"
		if floor := p.at.floor(); floor != nil {
			where = p.reader.CursorIs(">=", floor)
		}
		if p.gapEnd() != nil {
			where = source.And(where, p.reader.CursorIs("<=", p.at.top()))
		}
		return where, p.reader.CursorOrder(), new(reader.Digest)
	case segment%2 == 0:
		return p.reader.CursorIs("=", marks[i].Value), p.reader.Key, &marks[i].At
	case i == len(marks)-1:
		where = p.reader.CursorIs(">", marks[i].Value)
		if end := p.gapEnd(); end != nil {
			where = source.And(where, p.reader.CursorIs(">=", end))
		}
		return where, p.reader.CursorOrder(), &marks[i].Above
	default:
		return source.And(p.reader.CursorIs(">", marks[i].Value), p.reader.CursorIs("<", marks[i+1].Value)), p.reader.CursorOrder(), &marks[i].Above
	}
}

// beginWindow lists the segments to read. lastTop is the newest mark that the last pass left.
func (p *puller) beginWindow(ctx context.Context, lastTop row.Row) error {
	moved := !slices.Equal(lastTop, p.at.top())
	window := &windowProgress{Moved: moved, LastTop: lastTop}
	p.at.Pass.Window = window
	if p.reader.HasVersions() {
		if p.unread() != "" {
			window.Segments = p.segments(wholeSegment)
		}
		return nil
	}
	known := p.segments(2 * p.at.floorIndex())
	last := p.lastSegment()
	var fresh []int
	if moved {
		// The new mark has cut the last segment in three, and no digest describes those.
		fresh = known[len(known)-3:]
		known = known[:len(known)-3]
	}
	digests, err := p.digests(ctx, known, moved)
	if err != nil {
		return err
	}
	for _, segment := range known {
		if _, _, digest := p.segment(segment); digests[segment] != *digest {
			window.Segments = append(window.Segments, segment)
		}
	}
	window.Segments = append(window.Segments, fresh...)
	// A row that is written again meanwhile moves to the last segment.
	if len(window.Segments) > 0 && !slices.Contains(window.Segments, last) {
		window.Segments = append(window.Segments, last)
	}
	return nil
}

func (p *puller) digests(ctx context.Context, segments []int, moved bool) (map[int]reader.Digest, error) {
	var bucket strings.Builder
	for _, segment := range segments {
		where, _, _ := p.segment(segment)
		fmt.Fprintf(&bucket, " WHEN %s THEN %d", where, segment)
	}
	where, order, _ := p.segment(wholeSegment)
	if moved {
		where = source.And(where, p.reader.CursorIs("<=", p.at.Marks[len(p.at.Marks)-2].Value))
	} else if p.gapEnd() != nil {
		beyond, _, _ := p.segment(p.lastSegment())
		where = reader.Or(where, beyond)
	}
	digests, err := p.reader.Digests(ctx, where, "CASE"+bucket.String()+" END", order)
	if err != nil || segments[0] != nullSegment {
		return digests, err
	}
	where, order, _ = p.segment(nullSegment)
	nulls, err := p.reader.Digests(ctx, where, "0", order)
	digests[nullSegment] = nulls[0]
	return digests, err
}

// watchWindow follows a pass over the ranges. A table without row versions then still needs its window's digests.
func (p *puller) watchWindow() {
	if p.reader.HasVersions() {
		return
	}
	if !p.at.Settled {
		// The pass may have written rows that these digests do not describe.
		p.at.Nulls = reader.Digest{}
		for i := range p.at.Marks {
			p.at.Marks[i].At = reader.Digest{}
			p.at.Marks[i].Above = reader.Digest{}
		}
		return
	}
	pass := p.at.Pass
	pass.Window = &windowProgress{Segments: p.segments(0)}
	pass.Steps = append(pass.Steps, stepWindow)
	pass.Copy = false
}

func (p *puller) readWindow(ctx context.Context) (outcome, error) {
	window := p.at.Pass.Window
	if len(window.Segments) > 0 && !p.page.blank() {
		return pageEnds, nil
	}
	for len(window.Segments) > 0 {
		if err := p.readSegment(ctx, window); err != nil || p.page.full {
			return pageEnds, err
		}
		window.Segments = window.Segments[1:]
	}
	return stepDone, nil
}

func (p *puller) readSegment(ctx context.Context, window *windowProgress) error {
	if err := p.reserve(ctx, 0); err != nil {
		return err
	}
	where, order, digest := p.segment(window.Segments[0])
	if p.reader.HasVersions() {
		where = source.And(where, p.unread())
	}
	scan := reader.Scan{
		Where: where,
		Order: order,
		After: slices.Clone(window.After),
		Limit: p.page.rowLimit - p.page.count + 1,
	}
	found := false
	receive := func(r reader.Row) error {
		found = true
		if !p.addRow(replica.PolledRows, r.Values) {
			return reader.ErrStop
		}
		window.After = r.Values.Pick(window.After[:0], order)
		window.Digest.Add(r.Hash)
		if reader.HasNull(window.After) {
			return p.reader.ErrNullKey()
		}
		return nil
	}
	err := p.covering(scan.Limit, func() error { return p.reader.Scan(ctx, scan, receive) })
	if err == nil && found && len(scan.After) == 0 {
		if err = p.reader.CheckNoNullKeys(ctx, where); err == nil {
			err = p.reader.CheckUniqueKeys(ctx, where)
		}
	}
	if err != nil || p.page.full {
		return err
	}
	if !p.reader.HasVersions() {
		*digest = window.Digest
	}
	window.After = nil
	window.Digest = reader.Digest{}
	return nil
}
