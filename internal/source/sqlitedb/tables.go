package sqlitedb

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// The tables that services and tools keep for themselves.
var (
	internalPrefixes = []string{"_cf_", "_litestream_", "libsql_", "__miniflare_", "__turso_internal_", "turso_sync_"}
	internalNames    = []string{"turso_cdc", "turso_cdc_version"}
)

var (
	fts3Or4 = regexp.MustCompile(`(?is)^CREATE\s+VIRTUAL\s.*\bUSING\s+\W?fts[34]\b`)
	fts5    = regexp.MustCompile(`(?is)^CREATE\s+VIRTUAL\s.*\bUSING\s+\W?fts5\b`)
	// derived matches the modules that only describe a full-text index.
	derived         = regexp.MustCompile(`(?i)\bUSING\s+\W?(fts5vocab|fts4aux)\b`)
	externalContent = regexp.MustCompile(`(?i)[(,]\s*content\s*=`)
	vectorIndex     = regexp.MustCompile(`(?is)^CREATE\s+INDEX\s.*\blibsql_vector_idx\s*\(`)
)

// holdsItsText reports an FTS5 table that has the only copy of its text. Its rows are copied as a plain table's.
func holdsItsText(sql string) bool { return fts5.MatchString(sql) && !externalContent.MatchString(sql) }

// Tables implements source.Source. It leaves out the virtual tables that only index others, and the tables behind all virtual ones.
func (s *Source) Tables(ctx context.Context, _ func(string) bool) ([]source.Listed, error) {
	shadows, virtual, err := s.virtualTables(ctx)
	if err != nil {
		return nil, err
	}
	var tables []source.Listed
	query := source.Query{
		Columns: []source.Column{source.Computed("t.name", source.Text), source.Computed("t.type", source.Text)},
		From:    "pragma_table_list t",
		Where:   "t.schema = 'main' AND t.type IN ('table', 'view', 'virtual')",
		OrderBy: "t.name",
	}
	call := &httpsql.HubCall{}
	err = s.readCatalog(ctx, query, call, func(r row.Row) error {
		values := r.Values()
		sql, isVirtual := virtual[values[0].String()]
		if externalContent.MatchString(sql) || derived.MatchString(sql) {
			return nil
		}
		tables = append(tables, source.Listed{
			Schema:          "main",
			Name:            values[0].String(),
			InDefaultSchema: true,
			View:            values[1].String() == "view",
			Virtual:         isVirtual && !holdsItsText(sql),
		})
		return nil
	})
	if err != nil {
		return nil, err
	}
	tables = slices.DeleteFunc(tables, func(t source.Listed) bool {
		// A hub's virtual tables are its user's own.
		return s.internal(t.Name) || slices.Contains(shadows, t.Name) || hasStopped(call, t.Name) || s.isHub() && virtual[t.Name] != ""
	})
	return withComing(tables, call.Coming)
}

// internal reports a table of the database's own. What a hub has copied is its user's, whatever the name.
func (s *Source) internal(name string) bool {
	if s.isHub() || sqlite.Reserved(name) {
		return sqlite.Reserved(name)
	}
	hasPrefix := func(prefix string) bool { return prefix != "" && strings.HasPrefix(name, prefix) }
	return slices.Contains(internalNames, name) || slices.ContainsFunc(internalPrefixes, hasPrefix) || hasPrefix(s.ownPrefix)
}

// virtualTables returns the SQL of each by name. shadows names the tables that SQLite lists as ordinary ones although an index owns them: those of FTS3 and FTS4
// where it lacks that module, and those of libSQL's vector indexes.
func (s *Source) virtualTables(ctx context.Context) (shadows []string, virtual map[string]string, err error) {
	virtual = map[string]string{}
	query := source.Query{
		Columns: []source.Column{source.Computed("t.name", source.Text), source.Computed("t.sql", source.Text)},
		From:    "sqlite_master t",
		Where:   "t.sql LIKE 'CREATE VIRTUAL%' OR t.sql LIKE '%libsql_vector_idx%'",
	}
	err = s.Read(ctx, query, func(r row.Row) error {
		values := r.Values()
		name := values[0].String()
		sql := values[1].String()
		if vectorIndex.MatchString(sql) {
			shadows = append(shadows, name+"_shadow")
		} else if strings.HasPrefix(sqlite.Fold(sql), "create virtual") {
			virtual[name] = sql
		}
		if fts3Or4.MatchString(sql) {
			shadows = append(shadows, name+"_segments", name+"_segdir", name+"_docsize", name+"_stat")
			if !externalContent.MatchString(sql) {
				shadows = append(shadows, name+"_content")
			}
		}
		return nil
	})
	return shadows, virtual, err
}
