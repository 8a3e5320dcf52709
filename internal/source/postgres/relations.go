package postgres

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// relation is what the catalog says of a table or view.
type relation struct {
	ID, Schema, Name, Kind string
	RowSecurity, Readable  bool
	// InDefaultSchema is set if the name needs no schema.
	InDefaultSchema    bool
	Parent, Subscribed bool
	// MayShowParent is set for a view in a database that has partitions.
	MayShowParent bool
	// Storage is the table's file, or a hash of a view's query.
	Storage  string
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

	// These are no part of the definition, and change all the time.
	Rows   float64
	Token  string
	Server serverState
	// hash is that of the definition.
	hash string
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

// definitionJSON is kept free of joins, as an idle poll pays mostly for planning it.
func (s *Source) definitionJSON() string {
	return `json_build_object('id', c.oid, 'schema', n.nspname, 'name', c.relname, 'kind', c.relkind,
	'inDefaultSchema', ` + s.inDefaultSchema() + `, 'rowSecurity', row_security_active(c.oid), 'readable', has_table_privilege(c.oid, 'SELECT'),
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
	'yugabyte', strpos(current_setting('server_version'), '-YB-') > 0,
	'otherIndexes', ` + indexesJSON(otherIndex) + `, 'foreignKeys', ` + s.foreignKeysJSON() + `)`
}

func (s *Source) inDefaultSchema() string {
	if s.schema != "" {
		return "n.nspname = " + quoteText(s.schema)
	}
	return "pg_table_is_visible(c.oid)"
}

// relations has the server leave out each definition that is among the known ones, by its hash. Each round describes every
// member, so that is most of what a quiet group would receive.
func (s *Source) relations(ctx context.Context, condition string, known map[string]relation) ([]relation, error) {
	type answer struct {
		Hash, Token string
		Rows        float64
		Definition  *relation
		Server      serverState
	}
	answers, err := queryJSON[answer](ctx, s, `json_strip_nulls(json_build_object('hash', hash, 'token', token, 'rows', reltuples,
			'definition', CASE WHEN hash <> ALL (`+quoteText("{"+strings.Join(slices.Collect(maps.Keys(known)), ",")+"}")+`::text[]) THEN definition END,
			'server', CASE WHEN row_number() OVER () = 1 THEN (SELECT `+s.serverJSON()+`) END))`,
		`(SELECT c.reltuples, `+s.tokenSQL()+` AS token, `+s.definitionJSON()+` AS definition
			FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND `+condition+` OFFSET 0) r,
			LATERAL (SELECT hashtextextended(definition::text, 0)::text AS hash) h`)
	if hasCode(err, insufficientPrivilege) && !s.statisticsWithheld.Swap(true) {
		return s.relations(ctx, condition, known)
	}
	found := make([]relation, len(answers))
	for i, a := range answers {
		r := known[a.Hash]
		if a.Definition != nil {
			r = *a.Definition
		}
		r.hash, r.Token, r.Rows, r.Server = a.Hash, a.Token, a.Rows, answers[0].Server
		found[i] = r
	}
	return found, err
}

// findExactly looks up names as they are written, which the catalog has an index for. A name with a dot is first taken
// for a table of the default schema.
func (s *Source) findExactly(ctx context.Context, names []string) (map[string]relation, error) {
	var whole, last []string
	earlier := map[string]relation{}
	for _, name := range names {
		if r, described := s.described.Load(name); described {
			earlier[r.(relation).hash] = r.(relation)
		}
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
		anyOf(slices.Concat(whole, last)), anyOf(whole), s.inDefaultSchema(), strings.Join(whole, ", ")), earlier)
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
			s.described.Store(name, r)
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
		quoteText(name), s.inDefaultSchema()), nil)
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
