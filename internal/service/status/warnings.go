package status

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/scheduler"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Warnings returns those of each table's status, by its name.
func (r *Reporter) Warnings() map[string][]string {
	tables := r.catalog.Tables()
	warnings := map[string][]string{}
	for i, view := range r.views(tables) {
		if some := r.warningsOf(tables[i], r.progressOf(tables[i].ID), view); len(some) > 0 {
			warnings[tables[i].Name()] = some
		}
	}
	return warnings
}

func (r *Reporter) warningsOf(table replica.Table, progress progress, view scheduler.View) []string {
	warnings := slices.Concat(progress.warnings, RecordWarnings(table), view.Warnings)
	if trouble := r.troubleOf(table, view); trouble != "" && table.Optional() {
		warnings = append(warnings, "it is not copied yet: "+trouble)
	}
	return warnings
}

// RecordWarnings tell of rows that are set aside or that polls have missed, and of numbers that are stored as text.
func RecordWarnings(table replica.Table) (warnings []string) {
	for _, aside := range table.Aside {
		warnings = append(warnings, asideWarning(table, aside))
	}
	if table.Recovered > 0 {
		warnings = append(warnings, recoveredWarning(table.Recovered))
	}
	if table.Live == nil {
		return warnings
	}
	for _, column := range table.Live.Layout.Columns {
		if column.Narrow != "" && slices.Contains(table.Live.Except.Wide, column.Name) {
			warnings = append(warnings, reader.NumbersAsTextWarning(column.Name, column.Narrow == "NUMERIC"))
		}
	}
	return warnings
}

func asideWarning(table replica.Table, aside replica.Aside) string {
	command := "tideline restore " + table.Name()
	way := command + " puts them back"
	if aside.Foreign(table.LiveOrFirstCopy().From) {
		way = command + " --all puts them back, or without --all once their source is read again"
	}
	if !table.Definition.Followed() {
		way = "once the table is followed again, " + way
	}
	return fmt.Sprintf("%s set aside in %s, as %s; %s, and %s --discard drops them", countRows(aside.Rows), aside.Name, aside.Reason, way, command)
}

func recoveredWarning(rows int64) string {
	return fmt.Sprintf("only a recheck found %s, which polls had missed; such rows arrive late, "+
		"so set lookback, have every write move the cursor, or mirror the table", countRows(rows))
}

func countRows(n int64) string {
	if n == 1 {
		return "1 row"
	}
	return fmt.Sprint(n, " rows")
}
