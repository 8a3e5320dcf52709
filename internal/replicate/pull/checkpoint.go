package pull

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// checkpoint is where a table stands. It is stored in the replica as JSON, so its field names are a file format.
type checkpoint struct {
	Basis basis `json:"basis"`
	pointInHistory
	// ChangeToken and Versions are those of source.Table as the latest pass began. FoundChanges is set once that pass, unless it
	// is a copy, has changed a row. All three are hints.
	Versions     string             `json:"versions,omitempty"`
	ChangeToken  source.ChangeToken `json:"stamp,omitzero"`
	FoundChanges bool               `json:"foundChanges,omitempty"`
	// Compared is when the last finished comparison of the whole table began.
	Compared time.Time `json:"compared,omitzero"`
	// Member is set for a followed table in a group.
	Member *struct{} `json:"member,omitempty"`
	// Pass is nil between passes.
	Pass *pass `json:"pass,omitempty"`
	// RowBytes is the size of a row in the last page, which sets the next one's limit.
	RowBytes int        `json:"rowBytes,omitempty"`
	Limit    queryLimit `json:"limit,omitzero"`

	// The rest is for followed tables.

	// position is that of the rows inside where. Outside is that of all rows, for finding those that have left it.
	position
	Outside position `json:"outside,omitzero"`
	// Ahead is that of the rows which are in the future by one of the source's clocks only. See window.go.
	Ahead position `json:"ahead,omitzero"`
	// Nulls stands for the rows whose cursor is NULL.
	Nulls reader.Digest `json:"nulls,omitzero"`
	// Snapshot was taken before the last complete pass read anything.
	Snapshot string `json:"snapshot,omitempty"`
	// Newest are the rows at the top of the table. A source that has lost them has gone back in time.
	Newest []reader.RowVersion `json:"newest,omitempty"`
	// SeenOpen is when the source last listed its open transactions, if there were any.
	SeenOpen   time.Time `json:"seenOpen,omitzero"`
	Reconciled time.Time `json:"reconciled,omitzero"`
	Recheck    recheck   `json:"recheck,omitzero"`
}

// basis is what the rows in the replica were read from.
type basis struct {
	replica.Provenance
	// Values hashes how the rows' values are written, and Storage where the rows lie.
	Values  string `json:"values"`
	Storage string `json:"storage"`
}

// pass is a pass under way.
type pass struct {
	Began time.Time `json:"began"`
	// HubTime is the earliest as of which a hub, or another server that lags, has answered it.
	HubTime time.Time `json:"hubTime,omitzero"`
	// Since is the checkpoint's Versions from the pass before, if that went over all ranges.
	Since string `json:"since,omitempty"`
	// Steps are those still to do.
	Steps []step `json:"steps,omitempty"`
	// Busy is the source's time that the pass has taken, and SliceBusy the part that went to a recheck.
	Busy      time.Duration `json:"busy,omitempty"`
	SliceBusy time.Duration `json:"sliceBusy,omitempty"`
	// Copy is set when every row is being read. Total then estimates how many, and Read counts them.
	Copy  bool  `json:"copy,omitempty"`
	Total int64 `json:"total,omitempty"`
	Read  int64 `json:"read,omitempty"`
	// Full is set when the last page was filled, so that more rows are expected.
	Full        bool `json:"full,omitempty"`
	KeysChecked bool `json:"keysChecked,omitempty"`

	Ranges     *rangeProgress    `json:"ranges,omitempty"`
	Window     *windowProgress   `json:"window,omitempty"`
	Departures departureProgress `json:"departures,omitzero"`
	Count      countProgress     `json:"count,omitzero"`

	// Once the rows are read, Snapshot becomes the checkpoint's, and the marks at these indexes settle. -1 is none.
	Snapshot        string `json:"snapshot,omitempty"`
	Settling        int    `json:"ripe"`
	SettlingOutside int    `json:"ripeOutside"`
	SettlingAhead   *int   `json:"ripeAhead,omitempty"`
	Protection      string `json:"protection,omitempty"`
}

// parseCheckpoint takes no text for the start of a table.
func parseCheckpoint(stored []byte) (at checkpoint, err error) {
	if len(stored) == 0 {
		return at, nil
	}
	err = json.Unmarshal(stored, &at)
	if err == nil && at.Pass != nil && len(at.Pass.Steps) == 0 {
		at.Pass.upgrade()
	}
	if err == nil && at.Pass != nil && at.Member != nil {
		at.Pass.upgradeMember()
	}
	if err != nil || !at.sound() {
		return checkpoint{}, source.Permanent("resync the table", "its checkpoint is damaged")
	}
	return at, nil
}

// upgrade lists the steps of a pass from format 1, which had only its progress.
func (p *pass) upgrade() {
	p.SettlingOutside = -1
	p.Steps = []step{stepWindow, stepSettle}
	if p.Ranges != nil {
		p.Steps = []step{stepRanges, stepComplete}
	}
	if p.Ranges != nil && p.Protection != "" {
		p.Steps = append(p.Steps, stepSettle, stepWatch)
	}
}

// upgradeMember takes a member's pass from format 2, which had two further steps in a round, and no last step outside one.
func (p *pass) upgradeMember() {
	p.Steps = slices.DeleteFunc(p.Steps, func(s step) bool { return s == "prove" || s == "reach" })
	if !slices.Contains(p.Steps, stepComplete) {
		p.Steps = append(p.Steps, stepComplete)
	}
}

func (c *checkpoint) positions() []*position { return []*position{&c.position, &c.Outside, &c.Ahead} }

func (c *checkpoint) forgetMarks() {
	for _, p := range c.positions() {
		*p = position{}
	}
}

func (c *checkpoint) sound() bool {
	if !c.position.sound() || !c.Outside.sound() || !c.Ahead.sound() || slices.ContainsFunc(c.rows(), func(r row.Row) bool { return !r.Valid() }) {
		return false
	}
	p := c.Pass
	if p == nil {
		return true
	}
	if p.Settling >= len(c.Marks) || p.SettlingOutside >= len(c.Outside.Marks) || p.SettlingAhead != nil && *p.SettlingAhead >= len(c.Ahead.Marks) {
		return false
	}
	return !slices.ContainsFunc(p.Steps, func(s step) bool { return !c.canTake(s) })
}

// canTake reports whether the checkpoint holds what a step works on.
func (c *checkpoint) canTake(s step) bool {
	switch p := c.Pass; s {
	case stepTotal, stepRanges, stepCount, stepComplete:
		return p.Ranges != nil
	case stepWindow, stepDepartures:
		return p.Window != nil && !slices.ContainsFunc(p.Window.Segments, func(s int) bool { return s < wholeSegment || s >= 2*len(c.Marks) })
	case stepRecheck:
		return c.Recheck.Progress != nil
	default:
		return s == stepUnlisted || s == stepSettle || s == stepWatch
	}
}

// rows lists the encoded values that the checkpoint holds.
func (c *checkpoint) rows() (rows []row.Row) {
	for _, m := range slices.Concat(c.Marks, c.Outside.Marks, c.Ahead.Marks) {
		rows = append(rows, m.Value)
	}
	for _, w := range c.Newest {
		rows = append(rows, w.Cursor, w.Key)
	}
	if progress := c.Recheck.Progress; progress != nil {
		rows = append(rows, progress.After, progress.Until)
	}
	if c.Pass == nil {
		return rows
	}
	if progress := c.Pass.Ranges; progress != nil {
		rows = append(rows, progress.After, progress.Until)
	}
	if progress := c.Pass.Window; progress != nil {
		rows = append(rows, progress.After, progress.LastTop)
	}
	return append(rows, c.Pass.Departures.After)
}
