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
	"github.com/tideline-sync/tideline/internal/sqlite"
)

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
	if err == nil && t.Definition.SourceTable != next.definition.SourceTable {
		return "", errClash(t.Definition, next.definition)
	}
	return t.Name(), err
}

// definitionOf looks at the config's entries, then at the records, and then at the patterns.
func (k *Catalog) definitionOf(ctx context.Context, name string) (next change, err error) {
	c := k.Config().WithoutNames()
	if at := slices.IndexFunc(c.Tables, func(t config.Table) bool { return sqlite.Fold(t.DestTable) == sqlite.Fold(name) }); at >= 0 {
		return change{definition: c.Tables[at], origin: replica.FromConfig}, nil
	}
	named, onRecord := k.replica.Table(name)
	if onRecord {
		name = named.Definition.SourceTable
	}
	found, err := k.lookUp(ctx, name, named.SourceID)
	if err != nil {
		return next, err
	}
	// A second copy of a table would lack the first one's rules.
	if at := slices.IndexFunc(c.Tables, func(t config.Table) bool { return found.isReadBy(c, t) }); at >= 0 {
		return change{definition: c.Tables[at], origin: replica.FromConfig}, nil
	}
	if c.Excludes(found.FullName()) {
		return next, config.Errorf("table %q is named under exclude; take it out there to replicate it", name)
	}
	if found.View || found.Virtual {
		return next, errMayShowMore(name, "is a view or a virtual table")
	}
	definition, matched := c.PatternsFor(found.sourceID).Define(found.FullName())
	for _, t := range append([]replica.Table{named}, k.replica.Tables()...) {
		if t.ID != 0 && found.isReadBy(c, t.Definition) && (t.Origin != replica.FromDiscovery || !matched) {
			return change{definition: t.Definition, origin: replica.FromAPI}, nil
		}
	}
	next = change{definition: definition, origin: replica.FromDiscovery, later: true}
	if !matched {
		next.definition, _ = config.Patterns{{Source: found.sourceID, SourceTable: "*.*"}}.Define(found.FullName())
		next.origin = replica.FromAPI
		err = k.checkUnrelated(ctx, c, found)
	}
	next.definition.GrantedColumns = found.Granted
	return next, err
}

func errMayShowMore(table, because string) error {
	return config.Errorf("%q %s, and so could show what the config keeps out; name it under tables, or use tideline add", table, because)
}

// checkUnrelated refuses a table that shares rows or keys with another, where the rules cannot follow those.
func (k *Catalog) checkUnrelated(ctx context.Context, c *config.Config, found lookedUp) error {
	name := found.FullName().String()
	table, err := k.Links()[found.sourceID].Describe(ctx, name)
	if err != nil {
		return err
	}
	limits := func(t config.Table) bool { return t.Where != "" || len(t.Columns) > 0 }
	restricts := len(c.Exclude)+len(c.ColumnRules()) > 0 || slices.ContainsFunc(c.Tables, limits) ||
		slices.ContainsFunc(c.Patterns, func(p config.Pattern) bool { return limits(config.Table(p)) })
	if restricts && (table.Parent || len(table.Ancestors) > 0) {
		return errMayShowMore(name, "shares its rows with a parent table, a child or a partition")
	}
	for _, key := range table.ForeignKeys {
		parent := found.tables.find(key.Parent)
		definition, _ := c.PatternsFor(found.sourceID).Define(parent)
		if at := slices.IndexFunc(c.Tables, func(t config.Table) bool { return found.tables.find(t.SourceTable) == parent }); at >= 0 {
			definition = c.Tables[at]
		}
		if _, err := k.Find(definition.DestTable); err != nil && len(definition.ColumnRules()) > 0 {
			return errMayShowMore(name, fmt.Sprintf("refers to %q, which has restricted columns and is not being replicated", key.Parent))
		}
	}
	return nil
}

// lookedUp is a table in the listing of its source.
type lookedUp struct {
	source.Listed
	sourceID string
	tables   listing
}

func (l lookedUp) isReadBy(c *config.Config, definition config.Table) bool {
	sourceID, _ := c.SourceName(definition)
	return sourceID == l.sourceID && l.tables.find(definition.SourceTable) == l.FullName()
}

// lookUp finds a table in the one source that lists it. only, if set, names the source to look in.
func (k *Catalog) lookUp(ctx context.Context, name, only string) (found lookedUp, err error) {
	links := k.Links()
	for _, id := range slices.Sorted(maps.Keys(links)) {
		if only != "" && id != only {
			continue
		}
		tables, err := listFor(ctx, links[id], config.Patterns{{SourceTable: name}})
		if err != nil {
			return found, err
		}
		meant := tables.find(name)
		at := slices.IndexFunc(tables, func(t source.Listed) bool { return t.FullName() == meant })
		if at >= 0 && found.sourceID != "" {
			return found, config.Errorf("the sources %q and %q both have a table %q; use tideline add, which takes a source", found.sourceID, id, name)
		}
		if at >= 0 {
			found = lookedUp{tables[at], id, tables}
		}
	}
	if found.sourceID == "" {
		return found, config.Errorf("no source has a table %q; check its spelling, and the login's rights", name)
	}
	return found, nil
}
