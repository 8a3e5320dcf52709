package catalog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// ErrExists reports a table that is already being replicated.
var ErrExists = errors.New("is already replicated")

// Add checks a definition against its source, and defines the table.
func (k *Catalog) Add(ctx context.Context, definition config.Table) error {
	return k.add(ctx, change{definition: definition, origin: replica.FromAPI})
}

func (k *Catalog) add(ctx context.Context, next change) error {
	definition := next.definition
	if err := k.Config().CheckTables([]config.Table{definition}); err != nil {
		return err
	}
	taken := func() error {
		if t, err := k.Find(definition.DestTable); err == nil {
			return fmt.Errorf("table %q %w as %q; remove it first, or choose another name with destTable", definition.DestTable, ErrExists, t.Name())
		}
		return nil
	}
	if err := taken(); err != nil {
		return err
	}
	if err := k.try(ctx, k.setup.Load(), definition); err != nil {
		return err
	}
	defer k.redefine()()
	if err := taken(); err != nil {
		return err
	}
	return k.define(ctx, k.Config(), []change{next}, aliasesOf(k.Config(), k.replica.Tables(), nil))
}

// AddByName replicates a table of which only the name is known, and returns its name in the replica. Repeating it is harmless.
// The caller need not be an admin, so the table gets every rule that the config or its own record has for it.
func (k *Catalog) AddByName(ctx context.Context, name string) (string, error) {
	if t, err := k.Find(name); err == nil {
		return t.Name(), nil
	}
	next, err := k.definitionOf(ctx, name)
	if err != nil {
		return "", err
	}
	if err := k.add(ctx, next); err != nil && !errors.Is(err, ErrExists) {
		return "", err
	}
	t, err := k.Find(next.definition.DestTable)
	return t.Name(), err
}

// definitionOf looks at the config's entries, then at the records, and then at the patterns.
func (k *Catalog) definitionOf(ctx context.Context, name string) (next change, err error) {
	c := k.Config().WithoutNames()
	if entry, named := c.EntryFor(name); named {
		return change{definition: entry, origin: replica.FromConfig}, nil
	}
	records := k.replica.Tables()
	earlier, onRecord := k.replica.Table(name)
	if onRecord {
		name = earlier.Definition.SourceTable
	}
	sourceID, found, err := k.lookUp(ctx, name, earlier.SourceID)
	if err != nil {
		return next, err
	}
	plain := config.Patterns{{Source: sourceID, SourceTable: "*.*"}}
	next.definition, _ = plain.Define(found.FullName())
	next.origin = replica.FromAPI
	if definition, matched := c.PatternsFor(sourceID).Define(found.FullName()); matched {
		next = change{definition: definition, origin: replica.FromDiscovery}
	}
	next.definition.GrantedColumns = found.Granted
	if other, renamed := copyUnderOtherName(next.definition, records); renamed && !onRecord {
		earlier, onRecord = other, true
	}
	if onRecord && (earlier.Origin != replica.FromDiscovery || next.origin == replica.FromAPI) {
		next = change{definition: earlier.Definition, origin: replica.FromAPI}
	}
	switch entry, named := c.EntryFor(found.FullName().String()); {
	case named:
		return change{definition: entry, origin: replica.FromConfig}, nil
	case c.Excludes(found.FullName()):
		return next, config.Errorf("table %q is named under exclude; take it out there to replicate it", name)
	case found.View || found.Virtual:
		return next, config.Errorf("%q is a view or a virtual table, which could show what the config keeps out; name it under tables, or use tideline add", name)
	default:
		return next, nil
	}
}

// lookUp finds a table in the one source that lists it. only, if set, names the source to look in.
func (k *Catalog) lookUp(ctx context.Context, name, only string) (sourceID string, found source.Listed, err error) {
	links := k.Links()
	for _, id := range slices.Sorted(maps.Keys(links)) {
		if only != "" && id != only {
			continue
		}
		tables, err := listFor(ctx, links[id], config.Patterns{{SourceTable: name}})
		if err != nil {
			return "", found, err
		}
		meant := tables.find(name)
		at := slices.IndexFunc(tables, func(t source.Listed) bool { return t.FullName() == meant })
		if at >= 0 && sourceID != "" {
			return "", found, config.Errorf("the sources %q and %q both have a table %q; use tideline add, which takes a source", sourceID, id, name)
		}
		if at >= 0 {
			sourceID, found = id, tables[at]
		}
	}
	if sourceID == "" {
		return "", found, config.Errorf("no source has a table %q; check its spelling, and the login's rights", name)
	}
	return sourceID, found, nil
}
