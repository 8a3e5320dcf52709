package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A discovered table that has never been copied can only add a warning:
//
//	it is     when                                            and then
//	unfit     a discovery finds that it cannot be started        it is not
//	skipped   its pass has failed for good                    it stops, and each discovery tries to read it
//	late      it starts in a replica that is ready            nothing waits for it
//
// One that is late or stopped is optional. absent.go is about the tables that have been copied.

// skip stops a table that has never been copied.
func (k *Catalog) skip(ctx context.Context, name string, cause error) error {
	defer k.redefine()()
	return k.replica.Update(ctx, name, func(t *replica.Table) {
		t.Stopped = true
		t.Skipped = cause.Error()
		t.Error = ""
		t.Interrupt()
	})
}

// stoppedWarning is empty unless a table is skipped, or was stopped in its first copy.
func stoppedWarning(t replica.Table) string {
	switch {
	case !t.Optional() || !t.Stopped:
		return ""
	case t.Skipped != "":
		return fmt.Sprintf("table %q is skipped, and is tried again with each look for tables unless you name it under exclude: %s", t.Name(), t.Skipped)
	case t.Target() != nil:
		return fmt.Sprintf("table %q was stopped in its first copy, so it cannot be read; "+
			"it goes on if a look for tables finds it readable, and tideline remove TABLE --drop deletes it", t.Name())
	default:
		return ""
	}
}

// markUnfit notes which of a discovery's new and skipped tables cannot be started. It tries those in scope.
func (k *Catalog) markUnfit(ctx context.Context, now *setup, discovery *Discovery, only scope) error {
	inUse, err := k.replica.NamesInUse(ctx)
	if err != nil {
		return err
	}
	discovery.unfit = map[string]bool{}
	for _, found := range discovery.Tables {
		name := sqlite.Fold(found.DestTable)
		t, known := k.replica.Table(name)
		switch {
		case known && !t.Stopped || t.Removed:
		case t.Live == nil && inUse[name]:
			discovery.unfit[name] = true
			discovery.noteMisnamed(found, errNameInUse)
		case t.Skipped != "":
			discovery.unfit[name] = !only.has(name) || k.try(ctx, now, found) != nil
		}
	}
	return nil
}

var errNameInUse = errors.New("the replica has a table or view of that name that Tideline did not create; " +
	"rename that, or list the table with another destTable, or under exclude")

func (s *Discovery) noteMisnamed(table config.Table, problem error) {
	s.Warnings = append(s.Warnings, fmt.Sprintf("table %q is skipped: %v", table.SourceTable, problem))
	s.misnamed++
}

// leaveOutMisnamed takes from a discovery the new tables whose names the replica cannot hold. Two that would share one
// are left to be refused only while nothing has been copied.
func (s *Discovery) leaveOutMisnamed(c *config.Config, copied map[string]replica.Table) {
	sharing := map[string][]config.Table{}
	for _, table := range slices.Concat(c.Tables, s.Tables) {
		sharing[sqlite.Fold(table.DestTable)] = append(sharing[sqlite.Fold(table.DestTable)], table)
	}
	s.Tables = slices.DeleteFunc(s.Tables, func(table config.Table) bool {
		problem := c.CheckTables([]config.Table{table})
		if all := sharing[sqlite.Fold(table.DestTable)]; len(all) > 1 && len(copied) > 0 {
			if _, isCopied := recordOf(copied, table); !isCopied {
				problem = errClash(all[0], all[1])
			}
		}
		if problem != nil {
			s.noteMisnamed(table, problem)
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
		if t.Optional() && t.Skipped != "" {
			skipped = append(skipped, t)
		}
	}
	return skipped
}

// hasAll reports whether every table is known, and all but the optional ones pass a test.
func (k *Catalog) hasAll(test func(replica.Table) bool) bool {
	fails := func(t replica.Table) bool { return !t.Optional() && !test(t) }
	return len(k.UnresolvedPatterns()) == 0 && len(k.OnlySkipped()) == 0 && !slices.ContainsFunc(k.Tables(), fails)
}
