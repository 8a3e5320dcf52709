package catalog

import (
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/billing"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/connect"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// discovery is what the surveys have shown.
type discovery struct {
	// listed holds the sources that have answered one.
	listed map[string]bool
	// warnings come from the last.
	warnings []string
}

// Discovers reports whether any table comes from a source's own list.
func (k *Catalog) Discovers() bool { return k.Config().Discovers() }

// Discover makes the tables that the patterns match now the replicated ones.
// One that was removed stays so. One that the source no longer offers stops, and keeps its rows.
// A source that cannot be listed is an error that holds up no other.
func (k *Catalog) Discover(ctx context.Context) error {
	return k.discover(ctx, func(change) bool { return true })
}

// discover makes the changes that wanted selects.
func (k *Catalog) discover(ctx context.Context, wanted func(change) bool) error {
	select {
	case k.surveying <- struct{}{}:
		defer func() { <-k.surveying }()
	case <-ctx.Done():
		return ctx.Err()
	}
	now := k.setup.Load()
	survey, err := List(ctx, now.config, now.links)
	if err != nil {
		k.noteSurvey(Survey{Warnings: []string{"no new table is taken up: " + err.Error()}})
		return err
	}
	defer k.redefine()()
	changes := slices.DeleteFunc(k.surveyedChanges(now.config, &survey), func(c change) bool { return !wanted(c) })
	if err := k.define(ctx, now.config, changes); err != nil {
		k.noteSurvey(Survey{Warnings: []string{"no new table is taken up: " + err.Error()}})
		return err
	}
	k.noteSurvey(survey)
	return survey.Err()
}

// Explains looks whether a discovered table has failed because it vanished or its grants changed, and if so
// stops or redefines it. A failure that is on record has been looked into already.
func (k *Catalog) Explains(ctx context.Context, name string, cause error) bool {
	before, _ := k.replica.Table(name)
	if before.Origin != replica.FromDiscovery || !k.Discovers() || !connect.IsLasting(cause) || before.Error == cause.Error() {
		return false
	}
	// If the source cannot be listed, the table's own failure stands.
	_ = k.discover(ctx, func(c change) bool { return sqlite.Fold(c.definition.DestTable) == sqlite.Fold(name) })
	after, _ := k.replica.Table(name)
	return after.Stopped || !reflect.DeepEqual(before.Definition, after.Definition)
}

// surveyedChanges compares a survey with the records of the tables that have no entry of their own, and adds to its
// warnings. It starts no table of a source that was not listed. The caller holds k.defining.
func (k *Catalog) surveyedChanges(c *config.Config, survey *Survey) []change {
	var changes []change
	// placed holds the tables that must not be stopped.
	placed := map[string]bool{}
	for _, entry := range c.Tables {
		placed[sqlite.Fold(entry.DestTable)] = true
	}
	records := k.replica.Tables()
	for _, found := range survey.Tables {
		t, _ := k.replica.Table(found.DestTable)
		next, taken := takeUp(c, found, t, records)
		if !taken {
			continue
		}
		if lost := lostColumns(c, next.definition, t); len(lost) > 0 {
			survey.Warnings = append(survey.Warnings, fmt.Sprintf("table %q is stopped, as the login can no longer read %s, which its kept rows would lose; "+
				"grant it SELECT again, or name that under excludeColumns", t.Name(), nameSome(lost)))
			continue
		}
		placed[sqlite.Fold(found.DestTable)] = true
		if next.alters(c, t) {
			changes = append(changes, next)
		}
	}
	var named []config.Table
	for _, change := range k.namedChanges(c) {
		named = append(named, change.definition)
	}
	var vanished []string
	for _, t := range records {
		if placed[sqlite.Fold(t.Name())] || t.Removed || t.Origin == replica.FromAPI || c.KeepsInGroup(t.Definition, named) {
			continue
		}
		if !t.Stopped && survey.dismisses(c, t) {
			changes = append(changes, change{definition: t.Definition, stop: true})
		} else if next, differs := inherit(c, t); differs {
			changes = append(changes, next)
		}
		if survey.misses(c, t) {
			vanished = append(vanished, t.Name())
		}
	}
	if len(vanished) > 0 {
		survey.Warnings = append(survey.Warnings, fmt.Sprintf("tables that the source no longer shows are stopped, and keep their rows: %s; "+
			"each goes on if it comes back, and tideline remove TABLE --drop deletes it", nameSome(vanished)))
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
		// A table that is on record under another name may leave columns out, which a second copy would bring.
		renamed := slices.ContainsFunc(records, func(other replica.Table) bool {
			return other.Origin == replica.FromConfig && other.Definition.SourceTable == found.SourceTable
		})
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
		if !slices.Contains(definition.GrantedColumns, column.Name) && len(definition.ExclusionsOf(t.Live.From.Table, column.Name)) == 0 {
			lost = append(lost, column.Name)
		}
	}
	return lost
}

// dismisses reports whether a table must stop that has no entry, and that the survey has not taken.
func (s Survey) dismisses(c *config.Config, t replica.Table) bool {
	if t.Origin == replica.FromConfig && !c.FromFile && c.Discovers() {
		return false
	}
	sourceName, _ := c.SourceName(t.Definition)
	_, listed := s.listings[sourceName]
	return listed || len(c.PatternsFor(sourceName)) == 0 || c.Excludes(discoveredName(t))
}

// misses reports whether the replica has rows of a discovered table that is still wanted, and that its source lacks.
func (s Survey) misses(c *config.Config, t replica.Table) bool {
	sourceName, _ := c.SourceName(t.Definition)
	tables, listed := s.listings[sourceName]
	if !listed || t.Origin != replica.FromDiscovery || t.Live == nil {
		return false
	}
	name := discoveredName(t)
	_, wanted := c.PatternsFor(sourceName).Define(name)
	return wanted && !c.Excludes(name) && tables.find(t.Definition.SourceTable) == config.Name{}
}

// discoveredName recovers the name from which a pattern has made a table's definition.
func discoveredName(t replica.Table) config.Name {
	if !strings.EqualFold(t.Definition.SourceTable, t.Name()) {
		return config.ParseName(t.Definition.SourceTable)
	}
	name := config.Name{Table: t.Definition.SourceTable, InDefaultSchema: true}
	if t.Live != nil {
		name.Schema = config.ParseName(t.Live.From.Table).Schema
	}
	return name
}

// noteSurvey keeps a survey's warnings for status, and logs the new ones.
func (k *Catalog) noteSurvey(survey Survey) {
	warnings := survey.Warnings
	for _, name := range slices.Sorted(maps.Keys(survey.Failures)) {
		warnings = append(warnings, fmt.Sprintf("the tables of source %q cannot be listed: %v", name, survey.Failures[name]))
	}
	k.mu.Lock()
	known := k.discovery.warnings
	k.discovery.warnings = warnings
	for name := range survey.listings {
		k.discovery.listed[name] = true
	}
	k.mu.Unlock()
	for _, warning := range warnings {
		if !slices.Contains(known, warning) {
			k.log.Warn(warning)
		}
	}
}

// UnresolvedPatterns names the patterns of which nothing is known yet: their source has not been listed, and the
// replica has none of its tables beyond the named ones.
func (k *Catalog) UnresolvedPatterns() []string {
	c := k.Config()
	k.mu.Lock()
	resolved := maps.Clone(k.discovery.listed)
	k.mu.Unlock()
	var unresolved []string
	for _, sourceName := range slices.Sorted(maps.Keys(c.Sources)) {
		patterns := c.PatternsFor(sourceName)
		if len(patterns) == 0 || resolved[sourceName] {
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

// ListEvery is the time between searches for new tables: the usual one, or an hour where each statement makes all later
// ones dearer.
func (k *Catalog) ListEvery(usual time.Duration) time.Duration {
	for _, link := range k.Links() {
		if tariff, _ := billing.TariffOf(link); tariff.ScansLog {
			return max(usual, time.Hour)
		}
	}
	return usual
}
