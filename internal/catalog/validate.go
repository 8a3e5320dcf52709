package catalog

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A wrong rule would let through what it was meant to stop. So no table is read until a discovery has validated each new
// exclusion, mask and subset against the source.

var errUnvalidated = errors.New("its rules are yet to be checked against the source; if that lasts, the warnings in status say why")

// Past is what a replica has on record.
type Past struct {
	Tables []replica.Table
	// Validated names rules as columnRuleNames and policy.Subset.Name do.
	Validated []string
}

// columnRuleNames has two names for a mask: one for its entry, which must match once, and one for its SQL, which the source must take.
func columnRuleNames(c *config.Config) (names []string) {
	for _, rule := range c.ColumnRules() {
		names = append(names, rule.Name())
		if rule.Mask != "" {
			names = append(names, "mask "+policy.Hash(rule.Entry, rule.Mask))
		}
	}
	return names
}

func ruleNames(c *config.Config) []string {
	names := columnRuleNames(c)
	for _, s := range c.Subsets() {
		names = append(names, s.Name())
	}
	return names
}

func containsAll(set, names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(set, name) })
}

// Validate holds the rules against the sources. It fails with a config.Error for a new rule that matches nothing, or that a
// source refuses. A source that is away becomes one of the discovery's Failures.
func (s *Discovery) Validate(ctx context.Context, c *config.Config, links reader.Links, past Past) error {
	v := &validation{Discovery: s, config: c, links: links, past: past, described: map[tableAt]*source.Table{}}
	v.records = map[string]replica.Table{}
	for _, t := range past.Tables {
		v.records[sqlite.Fold(t.Name())] = t
	}
	for _, step := range []func(context.Context) error{v.seeColumns, v.subsets, v.tryColumnRules} {
		err := step(ctx)
		if away, is := errors.AsType[sourceAway](err); is {
			s.Failures[away.name] = away.error
		} else if mistake, is := errors.AsType[policy.Mistake](err); is {
			return config.Errorf("%v", mistake)
		} else if err != nil {
			return err
		}
	}
	v.publications(ctx)
	s.validated = len(s.Failures) == 0
	return nil
}

type validation struct {
	*Discovery
	config *config.Config
	links  reader.Links
	past   Past
	// records are by folded name.
	records map[string]replica.Table
	// described holds nil for a table that cannot be described.
	described map[tableAt]*source.Table
}

type tableAt struct{ source, name string }

type sourceAway struct {
	name string
	error
}

func (v *validation) isNew(names ...string) bool { return !containsAll(v.past.Validated, names) }

func (v *validation) locate(definition config.Table) tableAt {
	sourceName, _ := v.config.SourceName(definition)
	return tableAt{sourceName, definition.SourceTable}
}

// describe returns nil for a table that the source lacks or refuses, which that table's own pass reports.
func (v *validation) describe(ctx context.Context, at tableAt) (*source.Table, error) {
	link := v.links[at.source]
	if table, known := v.described[at]; known || link == nil {
		return table, nil
	}
	if err := v.Failures[at.source]; err != nil {
		return nil, sourceAway{at.source, err}
	}
	table, err := link.Describe(ctx, at.name)
	if reader.IsPermanent(err) && !source.IsAbsent(err) {
		// A login that is refused says nothing about the table.
		_, err = listFor(ctx, link, nil)
	}
	if err != nil && !source.IsAbsent(err) {
		return nil, sourceAway{at.source, err}
	}
	v.remember(at, table)
	return table, nil
}

// remember also files a table under its own name, by which foreign keys know it.
func (v *validation) remember(at tableAt, table *source.Table) {
	v.described[at] = table
	if table != nil {
		v.described[tableAt{at.source, table.Name}] = table
	}
}

// queriesAtOnce is as many as a source runs by default.
const queriesAtOnce = source.Connections

// describeAhead describes tables side by side. It leaves those that fail for good to describe.
func (v *validation) describeAhead(ctx context.Context, definitions []config.Table) error {
	var mu sync.Mutex
	found := map[tableAt]*source.Table{}
	describing, ctx := errgroup.WithContext(ctx)
	describing.SetLimit(queriesAtOnce)
	for _, definition := range definitions {
		at := v.locate(definition)
		if _, known := v.described[at]; known || v.links[at.source] == nil || v.Failures[at.source] != nil {
			continue
		}
		describing.Go(func() error {
			table, err := v.links[at.source].Describe(ctx, at.name)
			if err != nil && !reader.IsPermanent(err) {
				return sourceAway{at.source, err}
			}
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				found[at] = table
			}
			return nil
		})
	}
	err := describing.Wait()
	for at, table := range found {
		v.remember(at, table)
	}
	return err
}

// definitions lists what the tables will be defined as: the file's entries, those found, and those on record.
func (v *validation) definitions() (all []config.Table) {
	onRecord := maps.Clone(v.records)
	for _, definition := range slices.Concat(v.config.Tables, v.Tables) {
		name := sqlite.Fold(definition.DestTable)
		if t, found := onRecord[name]; found && (definition.NameOnly || !v.config.FromFile) {
			definition = t.Definition
		}
		all = append(all, definition)
		delete(onRecord, name)
	}
	for _, t := range v.past.Tables {
		// A table that is no longer listed is about to be stopped.
		if _, left := onRecord[sqlite.Fold(t.Name())]; left && !t.Stopped && (t.Origin == replica.FromAPI || !v.dismisses(v.config, t)) {
			all = append(all, t.Definition)
		}
	}
	return all
}

// noteValidated puts the rules on record. The caller holds k.defining.
func (k *Catalog) noteValidated(ctx context.Context, c *config.Config, discovery Discovery) error {
	names := ruleNames(c)
	// Flags alone know nothing of the rules in a file's entries, which still hold.
	if !c.FromFile {
		names = append(names, *k.validated.Load()...)
	}
	names = slices.Compact(slices.Sorted(slices.Values(names)))
	if !discovery.validated || slices.Equal(names, *k.validated.Load()) {
		return nil
	}
	if err := k.replica.SaveValidated(ctx, names); err != nil {
		return err
	}
	k.validated.Store(&names)
	return nil
}

// hasNewColumnRules reports whether an exclusion or a mask waits for a discovery.
func (k *Catalog) hasNewColumnRules(c *config.Config) bool {
	return !containsAll(*k.validated.Load(), columnRuleNames(c))
}

// Unvalidated reports whether any rule or table waits for a discovery.
func (k *Catalog) Unvalidated() bool {
	c := k.Config()
	return !containsAll(*k.validated.Load(), ruleNames(c)) || c.Subset != nil && slices.ContainsFunc(k.Tables(), func(t replica.Table) bool {
		_, _, err := k.complete(t)
		return errors.Is(err, errUnvalidated)
	})
}

// NeedsDiscovery reports whether the sources must be looked at for tables, or for what the rules need.
func (k *Catalog) NeedsDiscovery() bool {
	c := k.Config()
	return c.Discovers() || len(ruleNames(c)) > 0 || c.HasPublication()
}
