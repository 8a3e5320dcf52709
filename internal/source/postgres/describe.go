package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/source"
)

// Describe implements source.Source. The name is a table of the default schema, or schema.table.
func (s *Source) Describe(ctx context.Context, name string) (*source.Table, error) {
	found, err := s.findExactly(ctx, []string{name})
	if err == nil && len(found) == 0 {
		found[name], err = s.findInAnyCase(ctx, name)
	}
	if err != nil {
		return nil, err
	}
	types, err := s.typesOf(ctx, found)
	if err != nil {
		return nil, err
	}
	return s.describe(ctx, found[name], types)
}

// DescribeAll implements source.Source. Only a table with partitions or policies takes statements of its own.
func (s *Source) DescribeAll(ctx context.Context, names []string) (map[string]*source.Table, error) {
	found, err := s.findExactly(ctx, names)
	// Reading the expression of an index waits for its table's lock.
	if hasCode(err, lockNotAvailable) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	types, err := s.typesOf(ctx, found)
	if err != nil {
		return nil, err
	}
	tables := make(map[string]*source.Table, len(found))
	for name, r := range found {
		table, err := s.describe(ctx, r, types)
		if err == nil {
			tables[name] = table
		} else if !source.IsPermanent(err) && !hasCode(err, lockNotAvailable) {
			return nil, err
		}
	}
	return tables, nil
}

func (s *Source) describe(ctx context.Context, r relation, types catalogTypes) (*source.Table, error) {
	server, err := s.bootOf(ctx, r.Server)
	if err != nil {
		return nil, err
	}
	table := &source.Table{
		Name:         r.Schema + "." + r.Name,
		Schema:       r.Schema,
		From:         quoteName(r.Schema) + "." + quoteName(r.Name) + " t",
		Rows:         int64(max(r.Rows, 0)),
		View:         r.Kind == "v",
		Parent:       r.Parent,
		Zone:         s.followZone(r.Server.Zone),
		RowSecurity:  r.RowSecurity,
		Foreign:      r.Kind == "f" || r.Kind == "m" || r.Subscribed || r.Yugabyte,
		Storage:      r.Storage,
		OtherIndexes: otherIndexes(r.OtherIndexes),
		ForeignKeys:  r.ForeignKeys,
		Dropped:      r.Dropped,
		Database:     server.cluster + "/" + r.Server.Database,
		Address:      s.link.address(),
		History:      server.mark(r.Server).String(),
		Since:        func(mark string) source.Continuity { return server.since(mark, r.Server) },
	}
	if r.Inherits {
		if table.Ancestors, err = s.ancestors(ctx, r); err != nil {
			return nil, err
		}
	}
	var children []relation
	if r.Parent {
		if children, err = s.children(ctx, r); err != nil {
			return nil, err
		}
		addChildren(table, r, children)
	}
	if r.Parent || r.MayShowParent {
		if err := s.weighLocks(ctx, table, r); err != nil {
			return nil, err
		}
	}
	table.NoSnapshot = s.noSnapshot(r, children)
	table.Pinnable = r.Readable && r.Kind != "m"
	if hasVersions(r, children) {
		table.Versions = r.Server.Snapshot
	}
	if table.Versions != "" && !table.Foreign && r.Token != "" {
		table.ChangeToken = source.ChangeToken{ID: r.ID + " " + table.Name, Value: s.unreported.addTo(r.Token, r.ID)}
	}
	table.Columns = types.columns(r)
	for _, a := range r.Columns {
		if slices.Contains(r.PartlyUnique, a.Number) {
			table.PartlyUnique = append(table.PartlyUnique, a.Name)
		}
		if a.Inputs != nil {
			table.NoteGenerated(a.Name, func(i int) bool { return slices.Contains(a.Inputs, r.Columns[i].Number) })
		}
	}
	if r.RowSecurity {
		warnings, err := s.policyWarnings(ctx, r)
		if err != nil {
			return nil, err
		}
		table.Warnings = append(table.Warnings, warnings...)
	}
	for _, index := range r.Indexes {
		index.Columns = slices.Clone(index.Columns)
		for i, number := range index.Columns {
			if at := slices.IndexFunc(r.Columns, func(a attribute) bool { return a.Number == number }); at >= 0 {
				index.Columns[i] = r.Columns[at].Name
				if !storedApart(table.Columns[at]) {
					index.Primary = false
					index.Unique = false
				}
			}
		}
		// A parent's index does not cover the tables that inherit from it.
		index.Loose = r.Parent && r.Kind == "r"
		table.Indexes = append(table.Indexes, index)
	}
	return table, nil
}

// hasVersions reports whether xmin and ctid stand for each row's version. Refreshing a materialized view gives every
// row a new one. System columns need a grant on the whole table.
func hasVersions(r relation, children []relation) bool {
	lacksThem := func(r relation) bool { return r.Unversioned || r.Kind != "r" && r.Kind != "p" }
	return r.Readable && !r.Yugabyte && !lacksThem(r) && !slices.ContainsFunc(children, lacksThem)
}

// policyWarnings takes a table whose row level security applies to the login.
func (s *Source) policyWarnings(ctx context.Context, r relation) ([]string, error) {
	policies, err := s.strings(ctx, scalar("polname", "pg_policy WHERE polrelid = "+quoteText(r.ID)+` AND polpermissive AND polcmd IN ('r', '*')
		AND EXISTS (SELECT FROM unnest(polroles) r WHERE CASE r WHEN 0 THEN true ELSE pg_has_role(r, 'USAGE') END)`))
	if err != nil || len(policies[0]) > 0 {
		return nil, err
	}
	return []string{"no policy of row level security applies to this login, so it sees no row, and the table is empty; " +
		"create a policy for it, or give it BYPASSRLS"}, nil
}

func (s *Source) ancestors(ctx context.Context, r relation) ([]string, error) {
	results, err := s.strings(ctx, scalar("n.nspname || '.' || c.relname", `pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.oid = ANY (ARRAY(WITH RECURSIVE above(id) AS (SELECT inhparent FROM pg_inherits WHERE inhrelid = `+quoteText(r.ID)+`
			UNION SELECT inhparent FROM pg_inherits JOIN above ON inhrelid = id) SELECT id FROM above))`))
	return results[0], err
}

// children lists partitions and inheriting tables, at any depth. A TimescaleDB table's chunks are among the latter.
func (s *Source) children(ctx context.Context, r relation) ([]relation, error) {
	list := func(compressed string) ([]relation, error) {
		return queryJSON[relation](ctx, s, `json_build_object('id', c.oid, 'kind', c.relkind,
			'storage', c.relfilenode || (SELECT ' ' || sum(xmin::text::int8) FROM pg_inherits WHERE inhrelid = c.oid),
			'rows', c.reltuples, 'subscribed', EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid),
			'otherIndexes', `+indexesJSON(childsOwnIndex)+`, 'unversioned', `+compressed+` OR `+unversioned+`)`,
			`pg_class c WHERE c.oid = ANY (ARRAY(WITH RECURSIVE below(id) AS (SELECT inhrelid FROM pg_inherits WHERE inhparent = `+quoteText(r.ID)+`
				UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = id) SELECT id FROM below)) ORDER BY c.oid`)
	}
	if !r.Timescale || r.Kind != "r" {
		return list("false")
	}
	children, err := list(`EXISTS (SELECT FROM timescaledb_information.hypertables WHERE compression_enabled
		AND hypertable_schema = ` + quoteText(r.Schema) + ` AND hypertable_name = ` + quoteText(r.Name) + `)`)
	if source.IsPermanent(err) {
		// The view is withheld, or TimescaleDB is older than version 2. Hashing values is right either way.
		return list("true")
	}
	return children, err
}

// addChildren counts the children's rows into Rows. Storage gets their files, and the versions of their links to their
// parents, since a partition that was detached for a while has hidden its rows from the polls.
func addChildren(table *source.Table, r relation, children []relation) {
	if r.Kind == "p" {
		table.Rows = 0
	}
	for _, child := range children {
		table.Storage += " " + child.ID + child.Kind + child.Storage
		table.Foreign = table.Foreign || child.Kind == "f" || child.Subscribed
		table.OtherIndexes = append(table.OtherIndexes, otherIndexes(child.OtherIndexes)...)
		if child.Kind != "p" {
			table.Rows += int64(max(child.Rows, 0))
		}
	}
}

func queryJSON[T any](ctx context.Context, s *Source, expr, from string) ([]T, error) {
	results, err := s.strings(ctx, scalar(expr, from))
	if err != nil {
		return nil, err
	}
	all := make([]T, len(results[0]))
	for i, text := range results[0] {
		if err := json.Unmarshal([]byte(text), &all[i]); err != nil {
			return nil, fmt.Errorf("read the source's catalog: %w", err)
		}
	}
	return all, nil
}
