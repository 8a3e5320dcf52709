package query

import (
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

var (
	// schemaPragmas take a table or an index. counterPragmas only read when they have no argument.
	schemaPragmas  = []string{"table_info", "table_xinfo", "table_list", "index_list", "index_info", "index_xinfo", "foreign_key_list"}
	counterPragmas = []string{"user_version", "schema_version", "data_version", "page_count", "page_size", "freelist_count"}
	// publicTables hold no rows of the replica.
	publicTables = []string{"sqlite_master", "sqlite_schema", "sqlite_temp_master", "json_each", "json_tree", "jsonb_each", "jsonb_tree"}
)

// authorizer answers SQLite as it compiles one request. Whatever it does not know is refused.
type authorizer struct {
	file  *replica.Replica
	admin bool

	// tables are the replicated tables that the request reads.
	tables []string
	// unresolved are names that were used with no column, which may be tables or WITH clauses.
	unresolved []string
	refusal    error
}

func (a *authorizer) allow(access sqlite.Access) bool {
	name := sqlite.Fold(access.Name)
	switch access.Action {
	case sqlite.Select, sqlite.Recursive:
		return true
	case sqlite.Function:
		if function := sqlite.Fold(access.Detail); function != "load_extension" && function != "fts3_tokenizer" {
			return true
		}
	case sqlite.Pragma:
		if slices.Contains(schemaPragmas, name) || slices.Contains(counterPragmas, name) && access.Detail == "" {
			return true
		}
	case sqlite.Read:
		return a.allowRead(name, access.Detail)
	}
	a.refusal = errReadOnly
	return false
}

func (a *authorizer) allowRead(name, column string) bool {
	table, known := a.file.Table(name)
	switch {
	case known && !table.Stopped:
		if !slices.Contains(a.tables, name) {
			a.tables = append(a.tables, name)
		}
	case a.admin, slices.Contains(publicTables, name):
	case strings.HasPrefix(name, "pragma_") && slices.Contains(schemaPragmas, name[len("pragma_"):]):
	case column == "" && !config.Reserved(name) && name != "dbstat":
		a.unresolved = append(a.unresolved, name)
	default:
		a.refusal = notReplicated(name)
		return false
	}
	return true
}

func (a *authorizer) checkUnresolved(conn *sqlite.Conn) error {
	for _, name := range slices.Clone(a.unresolved) {
		count, err := conn.Int("SELECT count(*) FROM sqlite_schema WHERE type IN ('table', 'view') AND name = ? COLLATE NOCASE", name)
		if err != nil {
			return err
		}
		if count > 0 {
			return notReplicated(name)
		}
	}
	return nil
}

func notReplicated(name string) error {
	return errorf("not authorized: %q is not a replicated table; only the admin token may read it", name)
}
