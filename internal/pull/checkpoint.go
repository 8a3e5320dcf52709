package pull

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// checkpoint is where a table stands. It is stored in the replica as JSON, so its fields are a file format.
type checkpoint struct {
	Basis basis `json:"basis"`
	// History is source.Table.History at the last page.
	History string `json:"history,omitempty"`
	// Pass is nil between passes.
	Pass *pass `json:"pass,omitempty"`
	// RowBytes is the size of a row in the last page, which sets the next one's limit.
	RowBytes int `json:"rowBytes,omitempty"`

	// The rest is for followed tables.

	// Marks are cursor values that passes began at, oldest first. If Settled is set, no row can still appear below
	// the first. Otherwise one can appear anywhere.
	Marks   []mark `json:"marks,omitempty"`
	Settled bool   `json:"settled,omitempty"`
	// Nulls stands for the rows whose cursor is NULL.
	Nulls plan.Digest `json:"nulls,omitzero"`
	// Snapshot was taken before the last complete pass read anything.
	Snapshot string `json:"snapshot,omitempty"`
	// Newest are the rows at the top of the table. A source that has lost them has gone back in time.
	Newest     []plan.Witness `json:"newest,omitempty"`
	Reconciled time.Time      `json:"reconciled,omitzero"`
}

// basis is what the rows in the replica were read from.
type basis struct {
	// Database and Address are those of source.Table. Only if both change is it another source: a restore or an
	// upgrade changes the first, and a pooler or a failover the second.
	Database string `json:"database"`
	Address  string `json:"address"`
	// Selection hashes which rows are wanted, Values how they are written, and Storage where they lie.
	Selection string `json:"selection"`
	Values    string `json:"values"`
	Storage   string `json:"storage"`
}

// pass is a pass under way. It goes over the key ranges, or over the window of unsettled cursors, or both in turn.
type pass struct {
	Began time.Time `json:"began"`
	// Busy is the source's time that the pass has taken.
	Busy time.Duration `json:"busy,omitempty"`
	// Copy is set when every row is being read, and Total then estimates how many.
	Copy  bool  `json:"copy,omitempty"`
	Total int64 `json:"total,omitempty"`
	// Full is set when the last page was filled, so that more rows are expected.
	Full        bool `json:"full,omitempty"`
	KeysChecked bool `json:"keysChecked,omitempty"`

	Ranges *rangeProgress  `json:"ranges,omitempty"`
	Window *windowProgress `json:"window,omitempty"`

	// Snapshot becomes the checkpoint's, and the mark at index Ripe (-1 for none) settles, once the rows are read.
	Snapshot   string `json:"snapshot,omitempty"`
	Ripe       int    `json:"ripe"`
	Protection string `json:"protection,omitempty"`
}

type rangeProgress struct {
	// After is the last key read. Until, if set, ends the range that was being read.
	After row.Row `json:"after,omitempty"`
	Until row.Row `json:"until,omitempty"`
	Prune bool    `json:"prune,omitempty"`
}

type windowProgress struct {
	// Segments are those still to read. After and Digest describe what has been read of the first.
	Segments []int       `json:"segments"`
	After    row.Row     `json:"after,omitempty"`
	Digest   plan.Digest `json:"digest,omitzero"`
}

// parseCheckpoint takes no text for the start of a table.
func parseCheckpoint(stored []byte) (at checkpoint, err error) {
	if len(stored) > 0 && (json.Unmarshal(stored, &at) != nil || !at.sound()) {
		return checkpoint{}, source.Lasting("resync the table", "its checkpoint is damaged")
	}
	return at, nil
}

func (c *checkpoint) sound() bool {
	if c.Settled && len(c.Marks) == 0 || slices.ContainsFunc(c.rows(), func(r row.Row) bool { return !r.Valid() }) {
		return false
	}
	switch p := c.Pass; {
	case p == nil:
		return true
	case p.Ripe >= len(c.Marks):
		return false
	case p.Window == nil:
		return p.Ranges != nil
	default:
		return !slices.ContainsFunc(p.Window.Segments, func(s int) bool { return s < wholeSegment || s >= 2*len(c.Marks) })
	}
}

// rows lists the encoded values that the checkpoint holds.
func (c *checkpoint) rows() (rows []row.Row) {
	for _, m := range c.Marks {
		rows = append(rows, m.Value)
	}
	for _, w := range c.Newest {
		rows = append(rows, w.Cursor, w.Key)
	}
	if c.Pass != nil && c.Pass.Ranges != nil {
		rows = append(rows, c.Pass.Ranges.After, c.Pass.Ranges.Until)
	}
	if c.Pass != nil && c.Pass.Window != nil {
		rows = append(rows, c.Pass.Window.After)
	}
	return rows
}
