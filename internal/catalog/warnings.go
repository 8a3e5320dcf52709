package catalog

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Warnings concern the replica as a whole. Each table's own are in its status.
func (k *Catalog) Warnings() []string {
	c := k.Config()
	k.mu.Lock()
	warnings := slices.Concat(c.Warnings, k.lastDiscovery.warnings, k.lastDiscovery.audit.warnings)
	k.mu.Unlock()
	grouped := map[string]bool{}
	for _, group := range k.Groups() {
		grouped[group.SourceID] = true
		if len(group.HeldBy) > 0 {
			warnings = append(warnings, fmt.Sprintf("the consistent group of source %q stands still for: %s; "+
				"resume or repair what is named, or take it out with tideline remove", group.SourceID, policy.NameSome(group.HeldBy)))
		}
	}
	listed := foldedNames(c.Tables)
	for _, t := range k.replica.Tables() {
		if warning := stoppedWarning(t); warning != "" {
			warnings = append(warnings, warning)
		}
		if t.Removed && listed[sqlite.Fold(t.Name())] {
			warnings = append(warnings, ReturnWarning(t.Name()))
		}
		if t.Stopped && !t.Removed && t.Ready && c.IsConsistent(t.Definition) && grouped[t.SourceID] {
			warnings = append(warnings, fmt.Sprintf("table %q is stopped, so its rows are older than its consistent group's; "+
				"list it again, or delete it with tideline remove TABLE --drop", t.Name()))
		}
	}
	return append(warnings, k.ruleWarnings()...)
}

// ReturnWarning is for a removed table that the configuration names.
func ReturnWarning(table string) string {
	return fmt.Sprintf("table %q is removed, but the next sync, start or reload replicates it again while the config or --table names it; "+
		"take it out of there", table)
}

// LeftOut counts the discovered tables that are skipped or absent.
func (k *Catalog) LeftOut() int {
	k.mu.Lock()
	count := k.lastDiscovery.misnamed + len(*k.absent.Load())
	k.mu.Unlock()
	for _, t := range k.replica.Tables() {
		if stoppedWarning(t) != "" || t.Optional() && !t.Stopped && t.Error != "" {
			count++
		}
	}
	return count
}
