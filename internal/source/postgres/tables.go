package postgres

import (
	"context"
	"strconv"

	"github.com/tideline-sync/tideline/internal/source"
)

// Tables implements source.Source. It lists every schema but the system's and those that extensions own.
// Partitions arrive through their parent, and extensions' tables are left out.
func (s *Source) Tables(ctx context.Context, _ func(string) bool) ([]source.Listed, error) {
	const usable = "has_schema_privilege(n.oid, 'USAGE')"
	isDefault := "n.nspname = " + s.defaultSchema()
	return queryJSON[source.Listed](ctx, s, `json_build_object('schema', n.nspname, 'name', c.relname,
		'inDefaultSchema', `+isDefault+`, 'defaultMayMove', `+strconv.FormatBool(s.schema == "")+`, 'view', c.relkind IN ('v', 'm'),
		'restricted', NOT (`+usable+` AND has_table_privilege(c.oid, 'SELECT')),
		'granted', CASE WHEN `+usable+` AND NOT has_table_privilege(c.oid, 'SELECT') THEN
			(SELECT json_agg(attname ORDER BY attnum) FROM pg_attribute
			WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND has_column_privilege(c.oid, attnum, 'SELECT')) END)`,
		`pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE c.relkind IN ('r', 'p', 'v', 'm') AND NOT c.relispartition
		AND (`+isDefault+` OR n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
			AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_namespace'::regclass AND objid = n.oid AND deptype = 'e'))
		AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
		ORDER BY n.nspname, c.relname`)
}

func (s *Source) defaultSchema() string {
	if s.schema == "" {
		return "current_schema()"
	}
	return quoteText(s.schema)
}
