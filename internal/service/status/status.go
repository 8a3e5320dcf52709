package status

import (
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/scheduler/plan"
)

// The phases of a table.
const (
	PhaseCopying  = "copying"
	PhaseSyncing  = "syncing"
	PhaseIdle     = "idle"
	PhaseSleeping = "sleeping"
	PhasePaused   = "paused"
	PhaseFailing  = "failing"
)

// The ways in which a table learns of changes.
const (
	WayLog     = "log"
	WayWatched = "watched"
	WayPolled  = "polled"
)

// Table is one table as the API shows it. The first fields are the columns of tmp_replication_state.
type Table struct {
	SourceID       string  `json:"source_id"`
	TableName      string  `json:"table_name"`
	CursorColumn   *string `json:"cursor_column"`
	CursorValue    *string `json:"cursor_value"`
	LastRunTS      *int64  `json:"last_run_ts"`
	LastRowsPulled int64   `json:"last_rows_pulled"`
	LastError      *string `json:"last_error"`

	Mode  string `json:"mode"`
	Phase string `json:"phase"`
	Ready bool   `json:"ready"`
	// Rows counts those that readers see, or during a first copy, those that have arrived.
	Rows int64 `json:"rows"`
	// RowsSetAside wait for restore. RowsRecovered counts those that only a recheck has found.
	RowsSetAside  int64 `json:"rows_set_aside"`
	RowsRecovered int64 `json:"rows_recovered"`
	// LagSeconds is an upper bound on the age of any change that the replica lacks. It is nil before the first copy.
	LagSeconds *float64 `json:"lag_seconds"`
	// ComparedTS is when the last comparison of the whole table began.
	ComparedTS *int64 `json:"compared_ts"`
	// Consistent is set for a member of its source's group.
	Consistent bool `json:"consistent"`
	// AloneReason says why the table does not move with the others of its source, for good or for now.
	AloneReason string `json:"alone_reason,omitempty"`
	// Way is how the table learns of changes. WayReason says why one with a publication does not use the log.
	Way           string        `json:"way"`
	WayReason     string        `json:"way_reason,omitempty"`
	Progress      *CopyProgress `json:"progress"`
	NextRunTS     *int64        `json:"next_run_ts"`
	NextRunReason plan.Reason   `json:"next_run_reason,omitempty"`
	Protection    string        `json:"protection,omitempty"`
	// Where is what the rows meet: the table's own, and what a subset has put there.
	Where    string         `json:"where,omitempty"`
	Warnings []string       `json:"warnings,omitempty"`
	Passes   []Pass         `json:"recent_passes,omitempty"`
	Columns  []ColumnStatus `json:"columns,omitempty"`

	WorkflowID  string `json:"workflow_id"`
	WorkflowURL string `json:"workflow_url,omitempty"`

	// MayLag is set for a table that stands still on purpose, or that nothing is to wait for.
	MayLag      bool   `json:"-"`
	Totals      Totals `json:"-"`
	StagedPages int    `json:"-"`
}

// ColumnStatus is a column of the table that readers see.
type ColumnStatus struct {
	Name       string `json:"name"`
	Affinity   string `json:"affinity"`
	SourceType string `json:"source_type,omitempty"`
	Key        bool   `json:"key,omitempty"`
	Masked     bool   `json:"masked,omitempty"`
}

// CopyProgress is how far a copy has come. Total is an estimate, or 0 if there is none.
type CopyProgress struct {
	Rows          int64   `json:"rows"`
	Total         int64   `json:"total"`
	RowsPerSecond float64 `json:"rows_per_second"`
}

// Statuses describes the given tables.
func (r *Reporter) Statuses(tables ...replica.Table) []Table {
	statuses := make([]Table, len(tables))
	for i, view := range r.views(tables) {
		statuses[i] = r.status(tables[i], view)
	}
	return statuses
}

func (r *Reporter) views(tables []replica.Table) []scheduler.View {
	names := make([]string, len(tables))
	for i, table := range tables {
		names[i] = table.Name()
	}
	return r.scheduler.Views(names)
}

func (r *Reporter) status(table replica.Table, view scheduler.View) Table {
	progress := r.progressOf(table.ID)
	s := Table{
		SourceID:       table.SourceID,
		TableName:      table.Name(),
		CursorColumn:   orNil(table.Definition.CursorColumn),
		CursorValue:    table.Cursor,
		LastRunTS:      orNil(table.LastRun),
		LastRowsPulled: table.LastRows,
		Mode:           table.Definition.Mode(),
		Ready:          r.catalog.IsReady(table),
		Consistent:     r.catalog.IsMember(table),
		AloneReason:    r.catalog.AloneReason(table),
		Rows:           table.Rows(),
		RowsSetAside:   table.RowsAside(),
		RowsRecovered:  table.Recovered,
		ComparedTS:     orNil(table.ComparedAt),
		Progress:       copyProgress(table, progress.running),
		Protection:     table.Protection,
		Where:          whereOf(table),
		Warnings:       r.warningsOf(table, progress, view),
		Passes:         progress.recent,
		Totals:         progress.Totals,
		StagedPages:    view.Staged,
	}
	s.Way, s.WayReason = r.way(table, view)
	if !table.Optional() {
		s.LastError = orNil(r.troubleOf(table, view))
	}
	s.Phase = phaseOf(table, s.LastError != nil, view)
	s.MayLag = s.Phase == PhasePaused || s.Phase == PhaseSleeping || table.Optional()
	if view.Next.At != plan.Never && view.Next.Reason != "" && !table.Paused {
		s.NextRunTS = new(view.Next.At.UnixMilli())
		s.NextRunReason = view.Next.Reason
	}
	if table.Live != nil {
		s.Columns = columnsOf(table.Live)
	} else if table.Building != nil {
		s.Rows = table.Building.Rows
	}
	if table.FreshAt != 0 {
		lag := view.Lag(time.UnixMilli(table.FreshAt), time.Now())
		s.LagSeconds = new(lag.Truncate(time.Millisecond).Seconds())
	}
	return s
}

// CurrentAt returns, for each of the named tables, the time from which its lag counts. That is zero for one with no copy.
func (r *Reporter) CurrentAt(names []string) []time.Time {
	times := make([]time.Time, len(names))
	for i, view := range r.scheduler.Views(names) {
		if table, _ := r.catalog.Replica().Table(names[i]); table.FreshAt != 0 {
			now := time.Now()
			times[i] = now.Add(-view.Lag(time.UnixMilli(table.FreshAt), now))
		}
	}
	return times
}

// way says how a table learns of changes now and, if it has a publication and does not use it, why not.
func (r *Reporter) way(table replica.Table, view scheduler.View) (way, reason string) {
	way = WayPolled
	if view.Watched {
		way = WayWatched
	}
	switch {
	case r.catalog.Config().PublicationOf(table.Definition) == "":
		return way, ""
	case view.Streaming:
		return WayLog, ""
	case table.Paused:
		return way, "it is paused"
	case view.LogObstacle == nil:
		return way, "it uses the log after its next pass"
	default:
		return way, view.LogObstacle.Error()
	}
}

func whereOf(table replica.Table) string {
	own := table.Definition.Where
	placed := table.Placement.Where
	switch {
	case placed == "" || table.Target() == nil || table.Target().Subset == "":
		return own
	case own == "":
		return placed
	default:
		return placed + " AND (" + own + ")"
	}
}

// troubleOf is empty if nothing is wrong.
func (r *Reporter) troubleOf(table replica.Table, view scheduler.View) string {
	switch damage := r.catalog.Replica().Damage(); {
	case damage != nil:
		return damage.Error()
	case view.Unserved:
		return "its pass is overdue, and Temporal runs no workflow; check that Temporal is running, and that its disk has room"
	case view.Failure != nil:
		return view.Failure.Error()
	default:
		return table.Error
	}
}

func phaseOf(table replica.Table, failing bool, view scheduler.View) string {
	switch {
	case table.Paused:
		return PhasePaused
	case failing:
		return PhaseFailing
	case table.AwaitsCopy():
		return PhaseCopying
	case view.InPass:
		return PhaseSyncing
	case view.Next.Reason == plan.Asleep:
		return PhaseSleeping
	default:
		return PhaseIdle
	}
}

// copyProgress is nil unless a copy is under way.
func copyProgress(table replica.Table, pass runningPass) *CopyProgress {
	target := table.Target()
	if target == nil || !table.AwaitsCopy() || !pass.copying || pass.takenUp.IsZero() {
		return nil
	}
	copied := max(target.Rows-pass.rowsThen, 0)
	progress := &CopyProgress{Rows: target.Rows, RowsPerSecond: float64(copied) / time.Since(pass.takenUp).Seconds()}
	if pass.total > 0 {
		progress.Total = max(pass.total, target.Rows)
	}
	return progress
}

func columnsOf(contents *replica.Contents) []ColumnStatus {
	layout := contents.Layout
	columns := make([]ColumnStatus, len(layout.Columns))
	for i, column := range layout.Columns {
		columns[i] = ColumnStatus{
			Name:       column.Name,
			Affinity:   contents.TypeOf(column),
			SourceType: column.Type,
			Key:        slices.Contains(layout.Key, column.Name),
			Masked:     column.Mask != "",
		}
	}
	return columns
}

func orNil[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
