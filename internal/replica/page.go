package replica

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// ErrStale reports a page that does not start where the checkpoint stands. Nothing was written.
var ErrStale = errors.New("the page does not start at the checkpoint")

// PageKind says what a page is for.
type PageKind int

// The kinds of page. The first four have no rows. A deferred page is stored with its number.
const (
	// CheckpointOnly moves the checkpoint.
	CheckpointOnly PageKind = iota
	// StartBuild starts a new, empty table for the rows to go to.
	StartBuild
	// StartReread drops all ranges, so that every row is read again.
	StartReread
	// StartComparison marks the ranges whose rows a poll has overwritten as changed.
	StartComparison
	// RangeRows brings the rows of key ranges that were read again, with their new digests.
	RangeRows
	// PolledRows brings rows that were found by their cursor, so that no range knows of them.
	PolledRows
	// DepartedKeys names rows that the source still has, but outside where.
	DepartedKeys
	// DoubtfulKeys is DepartedKeys where the source does not enforce the key, so that the row outside may be another.
	DoubtfulKeys
	// LoggedRows brings rows that the source's log has named, and deletes those in Gone. No range knows of either.
	LoggedRows
)

// Pruning says whether rows that the source no longer has are deleted, and on what grounds.
type Pruning int

// The grounds for pruning.
const (
	PruneNothing Pruning = iota
	PruneToMirror
	PruneToReconcile
)

// Page is one step of a pass: what to write, and the checkpoint to stand at afterwards.
type Page struct {
	Table      string
	From, To   string
	Checkpoint json.RawMessage
	Shape      Shape

	Kind PageKind
	// Rows holds whole rows, or for DepartedKeys and DoubtfulKeys their keys.
	Rows row.Row
	// Gone holds the keys that a page of LoggedRows deletes.
	Gone row.Row
	// Overlooked, if set, says for each row that no poll would bring it.
	Overlooked []bool

	// Replaced holds the low bounds of ranges that were read again, and Ranges what stands in their place.
	// Remainder, if set, is the unread end of the last replaced range.
	Replaced  []row.Row
	Ranges    []Range
	Remainder *Range
	// Patches change other ranges in part. Their rows are among Rows.
	Patches []Patch
	Pruning Pruning

	// SmallRange is the number of rows up to which neighbouring ranges are joined, when a comparison starts or completes.
	SmallRange int64

	// Complete says that the ranges now cover the whole source table. A rebuilt table takes over with this page.
	// In a held batch, neither Complete nor End takes effect.
	Complete bool
	End      *PassEnd
}

// ChangesRows reports whether the page may add, change or delete a row by itself.
func (p *Page) ChangesRows() bool {
	return len(p.Rows) > 0 || len(p.Replaced) > 0 || len(p.Patches) > 0
}

// Closing follows the last page of a pass, once that is held. It has no rows of its own, and shows all that is held.
func (p *Page) Closing() *Page {
	return &Page{
		Table: p.Table, From: p.To, To: NewToken(), Checkpoint: p.Checkpoint, Shape: p.Shape,
		Pruning: p.Pruning, SmallRange: p.SmallRange, Complete: p.Complete, End: p.End,
	}
}

// Shape is the table as the source and its definition have it now.
type Shape struct {
	Layout Layout
	From   Provenance
	// Rules, Seen and Subset are those under which the page was read.
	Rules  Rules
	Seen   policy.Seen
	Subset string
	// LeftOut names the columns that the replica holds and the definition does not want.
	LeftOut []string
	// Dropped is that of source.Table.
	Dropped []string
	// Listed is set if the definition lists its columns, and Partial if the login may read only some.
	Listed, Partial bool
	// Cursor names a followed table's column.
	Cursor string
	// Money has the format of each such column, since format 1 stored it as text.
	Money map[string]source.Format
}

// PassEnd is what a pass leaves on record.
type PassEnd struct {
	Began time.Time
	// Compared is when the last finished comparison of the whole table began. It is zero if there is none on record.
	Compared   time.Time
	Cursor     *string
	Indexes    [][]source.IndexPart
	Protection string
	// Alone is that of Table.
	Alone string
}

// Written counts what pages changed.
type Written struct {
	// Upserted leaves out rows that the replica already held, value for value.
	Upserted, Deleted int64
	// Recovered counts those of the upserted rows that no poll would have brought.
	Recovered int64
	SetAside  int64
}

// Add counts in another page.
func (w *Written) Add(page Written) {
	w.Upserted += page.Upserted
	w.Deleted += page.Deleted
	w.Recovered += page.Recovered
	w.SetAside += page.SetAside
}
