package engine

import (
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/replica"
)

// RestoreMode says what becomes of a table's rows that are set aside.
type RestoreMode int

// The modes of Restore.
const (
	RestoreSameDatabase RestoreMode = iota
	RestoreAll
	RestoreDiscard
)

// Restore puts back or discards the rows that are set aside. The table may be stopped or paused.
func (e *Engine) Restore(ctx context.Context, name string, mode RestoreMode) (result replica.Restored, err error) {
	table, found := e.replica.Table(name)
	switch {
	case !found:
		_, err = e.Find(name)
	case mode == RestoreDiscard:
		result, err = e.replica.Discard(ctx, name)
	default:
		result, err = e.replica.Restore(ctx, name, mode == RestoreAll)
	}
	if err != nil {
		return result, err
	}
	e.log.Info("rows restored", "table", table.Name(), "restored", result.Restored, "discarded", result.Discarded)
	if result.Restored > 0 {
		e.publish(Event{Kind: Committed, Table: table.Name(), Upserted: result.Restored, Cursor: table.Cursor})
	}
	return result, nil
}

// keptRowWarnings tell of rows that are set aside, and of rows that polls have missed.
func keptRowWarnings(table replica.Table) (warnings []string) {
	for _, aside := range table.Aside {
		warnings = append(warnings, asideWarning(table, aside))
	}
	if table.Recovered > 0 {
		warnings = append(warnings, recoveredWarning(table.Recovered))
	}
	return warnings
}

func asideWarning(table replica.Table, aside replica.Aside) string {
	command := "tideline restore " + table.Name()
	way := command + " puts them back"
	if aside.Foreign(table.Live.From) {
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
