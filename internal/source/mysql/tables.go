package mysql

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

var systemDatabases = []string{"information_schema", "mysql", "performance_schema", "sys"}

// Tables implements source.Source. Other databases are listed only if they are wanted.
func (s *Source) Tables(ctx context.Context, wantsSchema func(string) bool) ([]source.Listed, error) {
	results, err := s.strings(ctx, "SELECT SCHEMA_NAME, "+namesDefault("SCHEMA_NAME")+" FROM information_schema.SCHEMATA ORDER BY 1")
	if err != nil {
		return nil, err
	}
	var all []source.Listed
	for _, r := range results[0] {
		database := r[0]
		isDefault := r[1] == "1"
		if !isDefault && (!wantsSchema(database) || slices.Contains(systemDatabases, strings.ToLower(database))) {
			continue
		}
		tables, err := s.tablesOf(ctx, database, isDefault)
		if err != nil {
			return nil, err
		}
		all = append(all, tables...)
	}
	return all, nil
}

func (s *Source) tablesOf(ctx context.Context, database string, isDefault bool) ([]source.Listed, error) {
	results, err := s.strings(ctx, `SELECT TABLE_NAME, TABLE_TYPE FROM information_schema.TABLES
		WHERE TABLE_SCHEMA = `+quoteText(database)+` AND TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED', 'VIEW') ORDER BY 1`)
	if err != nil {
		return nil, err
	}
	// Only an account that may read the whole database is told that a table does not exist.
	grantsVary, err := s.denies(ctx, database, "_tideline_no_such_table")
	if err != nil {
		return nil, err
	}
	tables := make([]source.Listed, len(results[0]))
	for i, r := range results[0] {
		tables[i] = source.Listed{
			Schema:          database,
			Name:            r[0],
			InDefaultSchema: isDefault,
			View:            r[1] == "VIEW",
		}
		if grantsVary && !tables[i].View {
			if err := s.readGrants(ctx, &tables[i]); err != nil {
				return nil, err
			}
		}
	}
	return tables, nil
}

// readGrants tries the table, since the catalog does not show the columns that the account has no right to.
func (s *Source) readGrants(ctx context.Context, table *source.Listed) (err error) {
	table.Restricted, err = s.denies(ctx, table.Schema, table.Name)
	if !table.Restricted {
		return err
	}
	results, err := s.strings(ctx, "SELECT COLUMN_NAME FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = "+quoteText(table.Schema)+
		" AND TABLE_NAME = "+quoteText(table.Name)+" AND PRIVILEGES LIKE '%select%' ORDER BY ORDINAL_POSITION")
	table.Granted = slices.Concat(results[0]...)
	return err
}

// checkNotHidden fails for a table that the catalog may lack only because the account has no right to it.
func (s *Source) checkNotHidden(ctx context.Context, database, table string) error {
	denied, err := s.denies(ctx, database, table)
	if denied {
		return source.Permanent("check its name, and "+grantRemedy, "table %q does not exist in the source, or the account may not read it", table)
	}
	return err
}

// denies reports whether the account lacks SELECT on a whole table. Another refusal is left for the table's own pass.
func (s *Source) denies(ctx context.Context, database, table string) (bool, error) {
	_, err := s.strings(ctx, "SELECT * FROM "+quoteName(database)+"."+quoteName(table)+" LIMIT 0")
	var refusal *source.PermanentError
	if errors.As(err, &refusal) {
		return refusal.Code == source.Denied, nil
	}
	return false, err
}
