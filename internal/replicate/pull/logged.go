package pull

import (
	"context"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// ErrTooLarge reports changed rows that are better read by a pass, page by page.
var ErrTooLarge = errors.New("the changed rows do not fit in a page")

// Logged makes the pages of a table whose changed keys come from the source's log. They leave its ranges and marks as the
// last pass did, so the next pass needs nothing of the log.
type Logged struct {
	Replica *replica.Replica
	Table   replica.Table
	Reader  *reader.Reader
}

func (l Logged) emptyPage() *replica.Page {
	p := puller{Request: Request{Replica: l.Replica, Table: l.Table}, reader: l.Reader}
	page := newPage(l.Table.Name(), l.Table.Token).Page
	page.Checkpoint = l.Table.Checkpoint
	page.Shape = p.shape()
	return page
}

// Rows reads the rows with the given keys. A key that has none is deleted, except that a followed table keeps its row
// unless the source still has that outside where. room is the bytes that the rows may take, and is reduced by them.
func (l Logged) Rows(ctx context.Context, keys []row.Row, room *int) (*replica.Page, error) {
	page := l.emptyPage()
	page.Kind = replica.LoggedRows
	found := map[string]bool{}
	for some := range slices.Chunk(keys, keysAtOnce) {
		err := l.Reader.Lookup(ctx, some, func(r reader.Row) error {
			*room -= len(r.Values)
			if *room < 0 {
				return ErrTooLarge
			}
			found[string(r.Values.Pick(nil, l.Reader.Key))] = true
			page.Rows = append(page.Rows, r.Values...)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	absent := slices.DeleteFunc(slices.Clone(keys), func(key row.Row) bool { return found[string(key)] })
	switch {
	case !l.Reader.Definition.Followed():
		page.Pruning = replica.PruneToMirror
		page.Gone = slices.Concat(absent...)
	case l.Reader.Filtered():
		for some := range slices.Chunk(absent, keysAtOnce) {
			departed, err := lookUp(ctx, l.Reader.KeysOutside(), some)
			if err != nil {
				return nil, err
			}
			page.Gone = append(page.Gone, slices.Concat(departed...)...)
		}
	}
	return page, nil
}

// End makes the page that puts a series of such pages on record, as a pass. The caller sets its Began.
func (l Logged) End(ctx context.Context) (*replica.Page, error) {
	page := l.emptyPage()
	page.End = &replica.PassEnd{Cursor: l.Table.Cursor, Indexes: l.Reader.Indexes(), Protection: l.Table.Protection, Alone: l.Table.Alone}
	// The cursor is only shown, and is not worth a scan.
	if !l.Reader.Definition.Followed() || !l.Reader.CursorIndexed() {
		return page, nil
	}
	newest, err := l.Reader.Newest(ctx, "", 1)
	if len(newest) > 0 {
		page.End.Cursor = new(newest[0].Cursor.String())
	}
	return page, err
}
