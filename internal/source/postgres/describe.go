package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// relation is what the catalog says of a table or view.
type relation struct {
	ID, Schema, Name, Kind string
	Rows                   float64
	RowSecurity, Readable  bool
	// InDefaultSchema is set if the name needs no schema.
	InDefaultSchema    bool
	Parent, Subscribed bool
	// MayShowParent is set for a view in a database that has partitions.
	MayShowParent bool
	// Storage is the table's file, or a hash of a view's query.
	Storage  string
	Token    string
	Columns  []attribute
	Dropped  []string
	Inherits bool
	// NotValid numbers the columns whose NOT NULL was not checked against the rows.
	NotValid     []string
	Indexes      []source.Index
	OtherIndexes [][]string
	ForeignKeys  []source.ForeignKey
	// Unversioned is set where an extension keeps the rows, so that xmin and ctid cannot be read or tell nothing.
	Unversioned         bool
	Timescale, Yugabyte bool
	// SortsByBytes holds for the default collation.
	SortsByBytes bool
	// PartlyUnique numbers the columns of the partial unique indexes.
	PartlyUnique []string
	Server       serverState
}

type attribute struct {
	Number, Name, Type string
	TypeID, Collation  int64
	NotNull            bool
	Definition         string
	// Inputs numbers the columns that a generated one is computed from. It is nil for any other.
	Inputs                    []string
	CachedSequence, CaseBlind bool
}

// unversioned finds the tables that Citus distributes, by the trigger that it gives each, and column stores.
const unversioned = `(EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND tgfoid = to_regproc('pg_catalog.citus_truncate_trigger'))
	OR EXISTS (SELECT FROM pg_am WHERE oid = c.relam AND amname IN ('columnar', 'hypercore')))`

// relationJSON is kept free of joins, as an idle poll pays mostly for planning it.
func (s *Source) relationJSON() string {
	return `json_build_object('id', c.oid, 'schema', n.nspname, 'name', c.relname, 'kind', c.relkind,
	'inDefaultSchema', ` + s.inDefaultSchema() + `, 'rows', c.reltuples, 'rowSecurity', row_security_active(c.oid), 'readable', has_table_privilege(c.oid, 'SELECT'),
	'parent', c.relhassubclass, 'mayShowParent', c.relkind = 'v' AND EXISTS (SELECT FROM pg_inherits),
	'subscribed', EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = c.oid),
	'storage', CASE WHEN c.relkind = 'v' THEN (SELECT hashtext(ev_action::text) FROM pg_rewrite WHERE ev_class = c.oid AND ev_type = '1')
		ELSE c.relfilenode::int8 END::text,
	'columns', (SELECT json_agg(json_build_object('number', attnum::text, 'name', attname,
			'type', format_type(atttypid, atttypmod), 'typeId', atttypid::int8, 'collation', attcollation::int8, 'notNull', attnotnull,
			'caseBlind', ` + caseBlindCollation + `,
			'definition', attcollation || CASE WHEN attgenerated <> '' THEN
				(SELECT ' ' || hashtext(adbin::text) FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum) ELSE '' END,
			'inputs', CASE WHEN attgenerated <> '' THEN ` + columnsIn("(SELECT adbin::text FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum)") + ` END,
			'cachedSequence', CASE WHEN atthasdef OR attidentity <> '' THEN (SELECT bool_or((SELECT seqcache > 1 FROM pg_sequence WHERE seqrelid = objid))
				FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum) END) ORDER BY attnum)
		FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
	'dropped', ARRAY(SELECT attrelid || '.' || attnum FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND attisdropped),
	'indexes', (SELECT json_agg(json_build_object('primary', indisprimary, 'unique', indisunique,
			'columns', (indkey::int2[])[0:indnkeyatts - 1]::text[]) ORDER BY indexrelid)
		FROM pg_index WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL AND indexprs IS NULL
			AND (indisunique OR pg_index_column_has_property(indexrelid, 1, 'orderable'))),
	'partlyUnique', ARRAY(SELECT unnest((indkey::int2[])[0:indnkeyatts - 1])::text FROM pg_index WHERE indrelid = c.oid AND indisunique
		AND (indpred IS NOT NULL OR indexprs IS NOT NULL)),
	'sortsByBytes', ` + defaultSortsByBytes + `,
	'notValid', ARRAY(SELECT conkey[1]::text FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND NOT convalidated),
	'inherits', EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid), 'unversioned', ` + unversioned + `, 'timescale', to_regnamespace('timescaledb_information') IS NOT NULL,
	'yugabyte', strpos(current_setting('server_version'), '-YB-') > 0, 'server', (SELECT ` + s.serverJSON() + `),
	'token', ` + s.tokenSQL() + `, 'otherIndexes', ` + indexesJSON(otherIndex) + `, 'foreignKeys', ` + s.foreignKeysJSON() + `)`
}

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

func (s *Source) inDefaultSchema() string {
	if s.schema != "" {
		return "n.nspname = " + quoteText(s.schema)
	}
	return "pg_table_is_visible(c.oid)"
}

func (s *Source) relations(ctx context.Context, condition string) ([]relation, error) {
	found, err := queryJSON[relation](ctx, s, s.relationJSON(),
		"pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND "+condition)
	if hasCode(err, insufficientPrivilege) && !s.statisticsWithheld.Swap(true) {
		return s.relations(ctx, condition)
	}
	return found, err
}

// findExactly looks up names as they are written, which the catalog has an index for. A name with a dot is first taken
// for a table of the default schema.
func (s *Source) findExactly(ctx context.Context, names []string) (map[string]relation, error) {
	var whole, last []string
	for _, name := range names {
		if strings.ContainsRune(name, 0) {
			continue
		}
		whole = append(whole, quoteText(name))
		if _, table, qualified := strings.Cut(name, "."); qualified {
			last = append(last, quoteText(table))
		}
	}
	anyOf := func(texts []string) string { return "ANY (ARRAY[" + strings.Join(texts, ", ") + "]::name[])" }
	all, err := s.relations(ctx, fmt.Sprintf("c.relname = %s AND (c.relname = %s AND %s OR n.nspname || '.' || c.relname = ANY (ARRAY[%s]::text[]))",
		anyOf(slices.Concat(whole, last)), anyOf(whole), s.inDefaultSchema(), strings.Join(whole, ", ")))
	known := map[string]relation{}
	for _, r := range all {
		known[r.Schema+"."+r.Name] = r
	}
	for _, r := range all {
		if r.InDefaultSchema {
			known[r.Name] = r
		}
	}
	found := map[string]relation{}
	for _, name := range names {
		if r, exists := known[name]; exists {
			found[name] = r
		}
	}
	return found, err
}

// findInAnyCase also finds a name that is longer than the server's limit, which cuts it short.
func (s *Source) findInAnyCase(ctx context.Context, name string) (relation, error) {
	if strings.ContainsRune(name, 0) {
		return relation{}, source.Permanent("check its name", "table %q does not exist in the source", name)
	}
	found, err := s.relations(ctx, fmt.Sprintf("(lower(c.relname) = lower(%[1]s::name) AND %[2]s OR lower(n.nspname || '.' || c.relname) = lower(%[1]s))",
		quoteText(name), s.inDefaultSchema()))
	if err != nil {
		return relation{}, err
	}
	if len(found) == 1 {
		return found[0], nil
	}
	var names []string
	for _, r := range found {
		names = append(names, r.Schema+"."+r.Name)
	}
	return relation{}, source.NotOne("table", name, names)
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
