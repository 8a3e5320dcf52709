package query

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"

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
	// unresolved is set once a name was used with no column, so that it may be a table or a WITH clause.
	unresolved bool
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
	case column == "" && !sqlite.Reserved(name) && name != "dbstat":
		a.unresolved = true
	default:
		a.refusal = notReplicated(name)
		return false
	}
	return true
}

// joinsByName finds the joins whose columns SQLite reads without asking the authorizer.
var joinsByName = regexp.MustCompile(`(?i)using|natural`)

// checkOpened looks at the tables that a compiled statement really opens, where the authorizer may not know them all.
func (a *authorizer) checkOpened(conn *sqlite.Conn, stmt *sqlite.Stmt, sql string) error {
	if !a.unresolved && !joinsByName.MatchString(sql) {
		return nil
	}
	pages, err := stmt.RootPages()
	if err != nil {
		return err
	}
	list, _ := json.Marshal(pages) // Numbers always encode.
	names, err := conn.Strings("SELECT tbl_name FROM sqlite_schema WHERE rootpage IN (SELECT value FROM json_each(?))", string(list))
	for _, name := range names {
		if !a.allowRead(sqlite.Fold(name), "*") {
			return a.refusal
		}
	}
	return err
}

func notReplicated(name string) error {
	return errorf("not authorized: %q is not a replicated table; only the admin token may read it", name)
}
