package catalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// lastDiscovery is what the discoveries have shown.
type lastDiscovery struct {
	// listings holds the last answer of each source that has given one.
	listings map[string]listing
	// These come from the last.
	warnings, ruleWarnings []string
	misnamed               int
	subset                 *sourcePlan
	audit                  audit
}

// Discovers reports whether any table comes from a source's own list.
func (k *Catalog) Discovers() bool { return k.Config().Discovers() }

// Discover makes the tables that the patterns match now the replicated ones.
// One that was removed stays so. One that the source no longer has stops, and keeps its rows.
// A source that cannot be listed is an error that holds up no other. A spared one is taken as it was last listed.
func (k *Catalog) Discover(ctx context.Context, spared ...string) error {
	discovery, err := k.discover(ctx, everyTable, spared...)
	return cmp.Or(err, discovery.Err())
}

// discover makes the changes to the tables in scope.
func (k *Catalog) discover(ctx context.Context, only scope, spared ...string) (Discovery, error) {
	if err := k.discovering.Enter(ctx); err != nil {
		return Discovery{}, err
	}
	defer k.discovering.Leave()
	now := k.setup.Load()
	discovery, err := k.findTables(ctx, now, only, k.lastListings(spared))
	if err != nil {
		if len(discovery.unmatched) > 0 && !now.config.FromFile {
			err = errors.Join(err, k.replica.SaveSettings(ctx, now.config.WithoutFlagged(discovery.unmatched)))
		}
		k.noteDiscovery(Discovery{Warnings: []string{"no new table is taken up: " + err.Error()}})
		return Discovery{}, err
	}
	defer k.redefine()()
	changes := slices.DeleteFunc(k.discoveredChanges(now.config, &discovery), func(c change) bool { return !only.has(c.definition.DestTable) })
	if err := k.apply(ctx, now.config, changes, discovery); err != nil {
		k.noteDiscovery(Discovery{Warnings: []string{"no new table is taken up: " + err.Error()}})
		return Discovery{}, err
	}
	k.noteDiscovery(discovery)
	return discovery, nil
}

func (k *Catalog) lastListings(sourceNames []string) map[string]listing {
	k.mu.Lock()
	defer k.mu.Unlock()
	listings := maps.Clone(k.lastDiscovery.listings)
	maps.DeleteFunc(listings, func(name string, _ listing) bool { return !slices.Contains(sourceNames, name) })
	return listings
}

// HandleDiscoveryError runs discovery again after a discovered table's permanent error, and reports whether that has
// settled the error. The table is stopped if the source lacks it, redefined if its grants have changed, and else skipped
// if it has never been copied.
func (k *Catalog) HandleDiscoveryError(ctx context.Context, name string, cause error) bool {
	before, _ := k.replica.Table(name)
	lookedInto := before.Copied() && before.Error == cause.Error()
	if before.Origin != replica.FromDiscovery || !k.Discovers() || !reader.IsPermanent(cause) || lookedInto {
		return false
	}
	discovery, _ := k.discover(ctx, scope(name))
	if after, _ := k.replica.Table(name); after.Stopped || !reflect.DeepEqual(before.Definition, after.Definition) {
		return true
	}
	// If the source cannot be listed, the failure is not the table's own, and stands.
	_, listed := discovery.listings[before.SourceID]
	return listed && !before.Copied() && k.skip(ctx, name, cause) == nil
}

// discoveredChanges compares a discovery with the records of the tables that have no entry of their own, and adds to its
// warnings. It starts no table of a source that was not listed. The caller holds k.defining.
func (k *Catalog) discoveredChanges(c *config.Config, discovery *Discovery) []change {
	var changes []change
	var named []config.Table
	for _, change := range k.namedChanges(c) {
		named = append(named, change.definition)
	}
	// placed holds the tables that must not be stopped.
	placed := foldedNames(named)
	late := k.hasAll(replica.Table.Copied)
	records := k.replica.Tables()
	later := slices.ContainsFunc(records, replica.Table.Copied)
	for _, found := range discovery.Tables {
		t, _ := k.replica.Table(found.DestTable)
		next, taken := takeUp(c, found, t, records)
		if !taken {
			continue
		}
		// With its old grants the table fails, where the new ones would take values from its kept rows.
		if lost := lostColumns(c, next.definition, t); len(lost) > 0 {
			next.definition.GrantedColumns = t.Definition.GrantedColumns
			discovery.Warnings = append(discovery.Warnings, fmt.Sprintf("table %q fails, as the login can no longer read %s, which its kept rows would lose; "+
				"grant it SELECT again, or name that under excludeColumns", t.Name(), policy.NameSome(lost)))
		}
		placed[sqlite.Fold(found.DestTable)] = true
		next.late = late
		next.later = later
		if next.alters(c, t) && !discovery.unfit[sqlite.Fold(found.DestTable)] {
			changes = append(changes, next)
		}
	}
	for _, t := range records {
		if placed[sqlite.Fold(t.Name())] || t.Removed || t.Origin == replica.FromAPI || c.KeepsInGroup(t.Definition, named) {
			continue
		}
		if (!t.Stopped || t.Skipped != "") && discovery.dismisses(c, t) {
			changes = append(changes, change{definition: t.Definition, stop: true})
		} else if next, differs := inherit(c, t); differs {
			changes = append(changes, next)
		}
	}
	return changes
}

// takeUp decides how a table that a pattern has found is defined, given the record t of that name, if there is one.
// A file's pattern replaces a definition, and flags alone do not.
func takeUp(c *config.Config, found config.Table, t replica.Table, records []replica.Table) (next change, taken bool) {
	switch {
	case t.Removed || t.Origin == replica.FromAPI:
		return change{}, false
	case c.FromFile:
		return change{definition: found, origin: replica.FromDiscovery}, true
	case t.ID == 0:
		_, renamed := copyUnderOtherName(found, records)
		return change{definition: found, origin: replica.FromDiscovery}, !renamed
	case t.Origin == replica.FromConfig:
		return change{definition: t.Definition, origin: t.Origin}, true
	}
	definition := t.Definition
	definition.SourceTable = found.SourceTable
	definition.GrantedColumns = found.GrantedColumns
	return change{definition: definition, origin: t.Origin}, strings.EqualFold(t.Definition.SourceTable, found.SourceTable)
}

// inherit gives a running table the keys of the file's pattern while its source is not listed yet, so that no pass
// reads a column which the pattern now excludes.
func inherit(c *config.Config, t replica.Table) (next change, differs bool) {
	if t.Stopped || !c.FromFile {
		return change{}, false
	}
	sourceName, _ := c.SourceName(t.Definition)
	definition, matched := c.PatternsFor(sourceName).Define(discoveredName(t))
	if !matched || t.Origin != replica.FromDiscovery {
		return change{}, false
	}
	definition.GrantedColumns = t.Definition.GrantedColumns
	next = change{definition: definition, origin: replica.FromDiscovery}
	return next, next.alters(c, t)
}

// lostColumns names the columns in which kept rows have values, and which only a missing grant would take away.
func lostColumns(c *config.Config, definition config.Table, t replica.Table) []string {
	if len(definition.GrantedColumns) == 0 || t.Live == nil || !t.Live.Keeps {
		return nil
	}
	definition = c.Complete(definition)
	var lost []string
	for _, column := range t.Live.Layout.Columns {
		if !slices.Contains(definition.GrantedColumns, column.Name) && !definition.Rules().For(t.Live.From.Table, column.Name).Withholds() {
			lost = append(lost, column.Name)
		}
	}
	return lost
}

// dismisses reports whether a table must stop that has no entry, and that the discovery has not taken.
func (s Discovery) dismisses(c *config.Config, t replica.Table) bool {
	if t.Origin == replica.FromConfig && !c.FromFile && c.Discovers() {
		return false
	}
	sourceName, _ := c.SourceName(t.Definition)
	_, listed := s.listings[sourceName]
	return listed || len(c.PatternsFor(sourceName)) == 0 || c.Excludes(discoveredName(t))
}

// discoveredName recovers the name from which a pattern has made a table's definition.
func discoveredName(t replica.Table) source.Name {
	if !strings.EqualFold(t.Definition.SourceTable, t.Name()) {
		return source.ParseName(t.Definition.SourceTable)
	}
	name := source.Name{Table: t.Definition.SourceTable, InDefaultSchema: true}
	if held := t.LiveOrFirstCopy(); held != nil {
		name.Schema = source.ParseName(held.From.Table).Schema
	}
	return name
}

// noteDiscovery keeps a discovery's warnings for status.
func (k *Catalog) noteDiscovery(discovery Discovery) {
	warnings := slices.Concat(discovery.Warnings, discovery.RuleWarnings)
	for _, name := range slices.Sorted(maps.Keys(discovery.Failures)) {
		warnings = append(warnings, fmt.Sprintf("the tables of source %q cannot be listed: %v", name, discovery.Failures[name]))
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.lastDiscovery.warnings = warnings
	k.lastDiscovery.ruleWarnings = discovery.RuleWarnings
	k.lastDiscovery.misnamed = discovery.misnamed
	k.lastDiscovery.subset = discovery.subset
	maps.Copy(k.lastDiscovery.listings, discovery.listings)
}

// UnresolvedPatterns names the patterns of which nothing is known yet: their source has not been listed, and the
// replica has none of its tables beyond the named ones.
func (k *Catalog) UnresolvedPatterns() []string {
	c := k.Config()
	k.mu.Lock()
	listings := maps.Clone(k.lastDiscovery.listings)
	k.mu.Unlock()
	var unresolved []string
	for _, sourceName := range slices.Sorted(maps.Keys(c.Sources)) {
		patterns := c.PatternsFor(sourceName)
		if _, resolved := listings[sourceName]; resolved || len(patterns) == 0 {
			continue
		}
		known := slices.ContainsFunc(k.Tables(), func(t replica.Table) bool {
			return c.Tables == nil || t.SourceID == sourceName && t.Origin == replica.FromDiscovery
		})
		if !known {
			for _, pattern := range patterns {
				unresolved = append(unresolved, pattern.SourceTable)
			}
		}
	}
	return unresolved
}

// ListingIsCostly holds for a source on which each statement makes all later ones cost more, and where a subset's look at
// every table is billed.
func (k *Catalog) ListingIsCostly() bool {
	for _, link := range k.Links() {
		if tariff, billed := link.Tariff(); tariff.ScansLog || billed && k.Config().Subset != nil {
			return true
		}
	}
	return false
}
