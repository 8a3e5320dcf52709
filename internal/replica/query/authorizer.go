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
	file    *replica.Replica
	catalog *catalog
	admin   bool
	// unreadable is from before the request's snapshot, which may have rows that a pass has taken out since.
	unreadable map[string]error

	// tables are the replicated tables that the request reads, directly or not. Stopped ones count for the admin.
	tables []string
	// indexed are the tables and views behind the full-text tables that it reads. The first indexedChecked are allowed.
	indexed        []string
	indexedChecked int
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
	case a.unreadable[name] != nil && (a.admin || known && !table.Stopped):
		a.refusal = a.unreadable[name]
		return false
	case known && (!table.Stopped || a.admin && table.Live != nil):
		a.tables = include(a.tables, name)
	case a.catalog.views[name]:
		// SQLite asks again for each table that the view reads.
	case a.catalog.content[name] != "":
		a.indexed = include(a.indexed, a.catalog.content[name])
	case a.admin:
		a.includeTriggering(name)
	case slices.Contains(publicTables, name):
	case strings.HasPrefix(name, "pragma_") && slices.Contains(schemaPragmas, name[len("pragma_"):]):
	case column == "" && !sqlite.Reserved(name) && name != "dbstat":
		a.unresolved = true
	default:
		a.refusal = notReplicated(name)
		return false
	}
	return true
}

// includeTriggering counts the replicated tables whose triggers may fill one of the user's own.
func (a *authorizer) includeTriggering(name string) {
	for _, other := range a.catalog.triggeredBy[name] {
		if table, known := a.file.Table(other); known && table.Live != nil {
			a.tables = include(a.tables, other)
		}
	}
}

func include(names []string, name string) []string {
	if slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

// checkIndexed treats a read of a full-text table as a read of all that it indexes. SQLite does not ask about that
// when the index alone answers a search.
func (a *authorizer) checkIndexed(conn *sqlite.Conn) error {
	for ; a.indexedChecked < len(a.indexed); a.indexedChecked++ {
		sql := "SELECT * FROM " + sqlite.Quote(a.indexed[a.indexedChecked])
		stmt, err := conn.Prepare(sql)
		if err != nil {
			return err
		}
		err = a.checkOpened(conn, stmt, sql)
		stmt.Close()
		if err != nil {
			return err
		}
	}
	return nil
}

// joinsByName finds the joins whose columns SQLite reads without asking the authorizer.
var joinsByName = regexp.MustCompile(`(?i)using|natural`)

// checkOpened looks at the tables that a compiled statement really opens, where the authorizer may not know them all.
func (a *authorizer) checkOpened(conn *sqlite.Conn, stmt *sqlite.Stmt, sql string) error {
	if !a.unresolved && !a.catalog.viewsJoinByName && !joinsByName.MatchString(sql) {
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
