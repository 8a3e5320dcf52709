package catalog

import (
	"context"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A discovered table that has never been copied can only add a warning. One that cannot be copied is skipped: it stops,
// and each survey tries whether it can be read. One that comes to a replica which is ready is optional until it is copied.
// If that is a member of a group, it is copied apart, and joins afterwards.

// skip stops a table that has never been copied.
func (k *Catalog) skip(ctx context.Context, name string, cause error) error {
	defer k.redefine()()
	var skipped replica.Table
	err := k.replica.Update(ctx, name, func(t *replica.Table) {
		t.Stopped = true
		t.Late = true
		t.Skipped = cause.Error()
		t.Error = ""
		t.Interrupt()
		skipped = *t
	})
	if err == nil {
		delete(k.admitted, skipped.ID)
		k.log.Warn(skippedWarning(skipped))
	}
	return err
}

func skippedWarning(t replica.Table) string {
	return fmt.Sprintf("table %q is skipped, and is tried again with each look for tables unless you name it under exclude: %s", t.Name(), t.Skipped)
}

// markUnfit notes which of a survey's new and skipped tables cannot be started. It tries those that concerns selects.
func (k *Catalog) markUnfit(ctx context.Context, now *setup, survey *Survey, concerns func(string) bool) error {
	inUse, err := k.replica.NamesInUse(ctx)
	if err != nil {
		return err
	}
	survey.unfit = map[string]bool{}
	for _, found := range survey.Tables {
		name := sqlite.Fold(found.DestTable)
		t, known := k.replica.Table(name)
		switch {
		case known && !t.Stopped || t.Removed:
		case t.Live == nil && inUse[name]:
			survey.unfit[name] = true
			survey.Warnings = append(survey.Warnings, fmt.Sprintf("table %q is skipped, as the replica has a table or view of that name "+
				"that Tideline did not create; drop that, or list the table with another destTable, or under exclude", found.DestTable))
		case t.Skipped != "":
			survey.unfit[name] = !concerns(name) || k.try(ctx, now, found) != nil
		}
	}
	return nil
}

// leaveOutMisnamed takes from a survey the new tables whose names the replica cannot hold: those that are reserved or
// too long, and those that a copied table has.
func (s *Survey) leaveOutMisnamed(c *config.Config, records []replica.Table) {
	holders := map[string]config.Table{}
	found := slices.Concat(c.Tables, s.Tables)
	for _, t := range records {
		if t.Copied() && !t.Stopped {
			holders[sqlite.Fold(t.Name())] = t.Definition
		}
	}
	s.Tables = slices.DeleteFunc(s.Tables, func(table config.Table) bool {
		problem := c.CheckTables([]config.Table{table})
		holder, held := holders[sqlite.Fold(table.DestTable)]
		isHolder := func(other config.Table) bool {
			return other.SourceTable == holder.SourceTable && other.Source == holder.Source && sqlite.Fold(other.DestTable) == sqlite.Fold(holder.DestTable)
		}
		if held && !isHolder(table) && slices.ContainsFunc(found, isHolder) {
			problem = errClash(holder, table)
		}
		if problem != nil {
			s.Warnings = append(s.Warnings, fmt.Sprintf("table %q is skipped: %v", table.SourceTable, problem))
		}
		return problem != nil
	})
}

// OnlySkipped returns the skipped tables of a replica that has no other. That one must not pass for a whole copy.
func (k *Catalog) OnlySkipped() (skipped []replica.Table) {
	for _, t := range k.replica.Tables() {
		if !t.Stopped && !t.Optional() {
			return nil
		}
		if isSkipped(t) {
			skipped = append(skipped, t)
		}
	}
	return skipped
}

func isSkipped(t replica.Table) bool { return t.Skipped != "" && !t.Removed }

// hasAll reports whether every table is known, and all but the optional ones pass a test.
func (k *Catalog) hasAll(test func(replica.Table) bool) bool {
	return len(k.UnresolvedPatterns()) == 0 && !slices.ContainsFunc(k.Tables(), func(t replica.Table) bool { return !t.Optional() && !test(t) })
}

// Admit lets a member that was copied apart join its group.
func (k *Catalog) Admit(id int64) {
	defer k.redefine()()
	k.admitted[id] = true
}
