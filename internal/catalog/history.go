package catalog

import (
	"context"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
)

// A followed table's cursor is in its workflow's history. When a former cursor is excluded or masked, that history must go.
// The embedded server's can only while it is stopped.

// EraseHistory calls erase if that is due. The caller must be about to start the server whose history it erases.
func (k *Catalog) EraseHistory(ctx context.Context, erase func() error) error {
	defer k.redefine()()
	k.ownsHistory.Store(true)
	var names []string
	for _, t := range k.replica.Tables() {
		if t.HistoryToErase {
			names = append(names, t.Name())
		}
	}
	if len(names) == 0 {
		return nil
	}
	if err := erase(); err != nil {
		return err
	}
	for _, name := range names {
		if err := k.replica.Update(ctx, name, func(t *replica.Table) { t.HistoryToErase = false }); err != nil {
			return err
		}
	}
	return nil
}

// checkHistory refuses a reload that would leave restricted values in the embedded server's history.
func (k *Catalog) checkHistory(next *config.Config) error {
	tables := k.replica.Tables()
	rules, _ := replica.SpreadRules(next, false, tables)
	for i, t := range tables {
		isRestricted := func(column string) bool { return rules[i].For(rules[i].Seen.Table, column).Restricts() }
		if at := slices.IndexFunc(t.CursorColumns, isRestricted); at >= 0 && k.ownsHistory.Load() {
			return config.Errorf("column %q of %q has been a cursor, so temporal.db has some of its values, which only a start can erase; restart Tideline",
				t.CursorColumns[at], t.Name())
		}
	}
	return nil
}
