package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// publications warns of those that make the application's writes fail, and of those that send more than is copied.
func (v *validation) publications(ctx context.Context) {
	for _, name := range slices.Sorted(maps.Keys(v.links)) {
		var definitions []config.Table
		var publications []string
		for _, own := range v.definitions() {
			if v.locate(own).source != name {
				continue
			}
			if publication := v.config.PublicationOf(own); publication != "" {
				publications = append(publications, publication)
			}
			own.Seen = v.records[sqlite.Fold(own.DestTable)].LastSeen()
			definitions = append(definitions, v.config.Complete(own))
		}
		logSource, hasLog := v.links[name].Source.(source.LogSource)
		if !hasLog || len(publications) == 0 || v.Failures[name] != nil {
			continue
		}
		published, err := logSource.Published(ctx, slices.Compact(slices.Sorted(slices.Values(publications))))
		if err != nil {
			v.RuleWarnings = append(v.RuleWarnings, fmt.Sprintf("source %q: its publications cannot be checked: %v", name, err))
		}
		if err := checkPublished(v.config, name, published, definitions); err != nil {
			v.LogRefusals[name] = err
			v.RuleWarnings = append(v.RuleWarnings, "the log is not used, as "+err.Error())
		}
		v.RuleWarnings = append(v.RuleWarnings, publicationWarnings(v.config, published, definitions)...)
	}
}

func publicationWarnings(c *config.Config, published []source.Published, definitions []config.Table) (warnings []string) {
	var broken, filtered []string
	for _, table := range published {
		name := table.FullName().String()
		if table.BreaksWrites != "" {
			broken = append(broken, name+", as "+table.BreaksWrites)
		}
		definition, isCopied := definitionOf(table, definitions)
		if definition.Where != "" && !containsAll(table.Key, table.Columns) || !isCopied && c.Excludes(source.ParseName(table.Root)) {
			filtered = append(filtered, name)
		}
	}
	if len(broken) > 0 {
		warnings = append(warnings, fmt.Sprintf("the publication makes the application's updates and deletes fail on %s; "+
			"have the owner correct the table's replica identity, or take it out of the publication", policy.NameSome(slices.Compact(broken))))
	}
	if len(filtered) > 0 {
		warnings = append(warnings, fmt.Sprintf("the log sends rows that a where or exclude leaves out, though none is stored: %s; %s",
			policy.NameSome(slices.Compact(filtered)), publishLess))
	}
	return warnings
}

const publishLess = "publish only the replicated tables, and from PostgreSQL 15 only their keys, as tideline check prints for a new publication"

func definitionOf(table source.Published, definitions []config.Table) (config.Table, bool) {
	at := slices.IndexFunc(definitions, func(d config.Table) bool { return source.ParseName(d.SourceTable).MayBe(source.ParseName(table.Root)) })
	if at < 0 {
		return config.Table{}, false
	}
	return definitions[at], true
}

// checkPublished fails if a stream would carry what an exclusion, a mask or the subset keeps at the source. The definitions are complete.
func checkPublished(c *config.Config, sourceName string, published []source.Published, definitions []config.Table) error {
	var subset *policy.Subset
	if c.Limits(c.Subset, sourceName) {
		subset = c.Subset
	}
	var excess []string
	for _, table := range published {
		definition, isCopied := definitionOf(table, definitions)
		if !isCopied {
			definition = c.Complete(config.Table{Source: sourceName})
		}
		if what := definition.Rules().Excess(table, subset); what != "" {
			excess = append(excess, what)
		}
	}
	if len(excess) == 0 {
		return nil
	}
	return fmt.Errorf("it would send what must stay at the source: %s; %s", policy.NameSome(slices.Compact(excess)), publishLess)
}

// AdmitLog is checkPublished for the publications as they are now. It asks the source only if there is a rule.
func (k *Catalog) AdmitLog(ctx context.Context, sourceID string, publications []string) error {
	now := k.setup.Load()
	c := now.config
	if len(c.AllEntries())+len(k.rules.Load().restricted.Entries) == 0 && c.Subset == nil || now.links[sourceID] == nil {
		return nil
	}
	logSource, hasLog := now.links[sourceID].Source.(source.LogSource)
	if !hasLog {
		return nil
	}
	published, err := logSource.Published(ctx, publications)
	if err != nil {
		return err
	}
	var definitions []config.Table
	for _, t := range k.replica.Tables() {
		if t.SourceID == sourceID {
			t.Definition.Seen = t.LastSeen()
			definitions = append(definitions, c.Complete(t.Definition))
		}
	}
	return checkPublished(c, sourceID, published, definitions)
}
