package pull

import (
	"context"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// A checkpoint remembers the rows at the top of the table, with none left out between them. They tell a source that
// has deleted its newest rows from one that was truncated or restored.
const (
	// watchedRows are looked at by every poll, and rememberedRows only once those have changed.
	watchedRows    = 2
	rememberedRows = 16
	// rememberedPaged is for sources that send these rows whole, in one reply.
	rememberedPaged = 4
)

// readNewest notes the newest rows, and drops the marks of a source that has gone back.
func (f following) readNewest(ctx context.Context) (wentBack bool, err error) {
	before := f.at.Newest
	newest, err := f.reader.Newest(ctx, "", watchedRows)
	if err != nil || slices.EqualFunc(newest, watched(before), reader.RowVersion.Same) {
		return false, err
	}
	limit := rememberedRows
	if f.reader.Dialect.Paged {
		limit = rememberedPaged
	}
	f.at.Newest, err = f.reader.Newest(ctx, "", limit)
	if err != nil {
		return false, err
	}
	wentBack, err = f.wentBack(ctx, before)
	if wentBack {
		f.at.forgetMarks()
	}
	return wentBack, err
}

func watched(rows []reader.RowVersion) []reader.RowVersion {
	return rows[:min(len(rows), watchedRows)]
}

// wentBack reports a source that was truncated or restored. Where the newest rows were only deleted, it moves the
// marks back instead.
func (f following) wentBack(ctx context.Context, before []reader.RowVersion) (bool, error) {
	if len(before) == 0 || slices.ContainsFunc(f.at.Newest, before[0].Same) {
		return false, nil
	}
	pair := watched(before)
	now, err := f.findAgain(ctx, pair, ">=")
	if err != nil {
		return false, err
	}
	top := slices.IndexFunc(now, before[0].SameKey)
	if top < 0 {
		retreated, err := f.retreat(ctx, before)
		return !retreated, err
	}
	// One row that changed under the same cursor was updated in place. If the row below changed too, both are new.
	return now[top].Replaces(before[0]) && !slices.ContainsFunc(now, pair[len(pair)-1].Same), nil
}

// retreat moves the marks back to the highest remembered row that is unchanged, as the source may hand out the values
// above it again. It refuses if there is none, or if a row has changed without moving up, as after a restore.
func (f following) retreat(ctx context.Context, before []reader.RowVersion) (bool, error) {
	reverted, err := f.findAgain(ctx, before, "<")
	if err != nil || len(reverted) > 0 {
		return false, err
	}
	now, err := f.findAgain(ctx, before, "=")
	if err != nil || len(now) == 0 {
		return false, err
	}
	for _, found := range now {
		if !slices.ContainsFunc(before, found.Same) {
			return false, nil
		}
	}
	survivor := now[0]
	for _, p := range []*position{&f.at.position, &f.at.Outside} {
		if len(p.Marks) == 0 {
			continue
		}
		reached, found, err := f.reader.CountReached(ctx, survivor, p.values())
		if err != nil || !found {
			return false, err
		}
		p.retreatTo(survivor.Cursor, reached, time.Now())
	}
	return true, nil
}

// findAgain returns those of the rows whose cursor now compares so with the one that they had, highest first.
func (f following) findAgain(ctx context.Context, rows []reader.RowVersion, operator string) ([]reader.RowVersion, error) {
	var conditions []string
	for _, w := range rows {
		conditions = append(conditions, source.And(f.reader.Compare(f.reader.Key, "=", w.Key), f.reader.CursorIs(operator, w.Cursor)))
	}
	return f.reader.Newest(ctx, reader.Or(conditions...), len(rows))
}
