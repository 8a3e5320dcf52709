package postgres

import "context"

// Tables implements source.Source. Partitions arrive through their parent, and extensions' tables are left out.
func (s *Source) Tables(ctx context.Context) ([]string, error) {
	results, err := s.strings(ctx, scalar("c.relname", `pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE n.nspname = `+s.defaultSchema()+` AND c.relkind IN ('r', 'p') AND NOT c.relispartition
		AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
		ORDER BY 1`))
	return results[0], err
}

func (s *Source) defaultSchema() string {
	if s.schema == "" {
		return "current_schema()"
	}
	return quoteText(s.schema)
}
