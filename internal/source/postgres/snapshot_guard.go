package postgres

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// A snapshot covers rows only. A query finds its files, partitions, inner views and functions in the present catalog.
// Read as tables, the catalog is under the snapshot like any other. So what the queries have used is compared there
// and under a later snapshot, and they count only if both agree.

// lockedRelations lists what a query has read. It also says whether any is a foreign table, whether any has a newer
// file and so reads as empty, and whether any is a view or has policies.
const lockedRelations = `SELECT string_agg(l.relation::text, ' '), bool_or(c.relkind = 'f'),
		bool_or(c.relfilenode IS DISTINCT FROM coalesce(pg_relation_filenode(l.relation), 0)), bool_or(c.relkind = 'v' OR c.relrowsecurity)
	FROM pg_locks l LEFT JOIN LATERAL (SELECT relkind, relfilenode, relrowsecurity FROM pg_class WHERE oid = l.relation OFFSET 0) c ON true
	WHERE l.pid = pg_backend_pid() AND l.relation >= 16384`

// noteLocked takes the row of lockedRelations.
func (t *transaction) noteLocked(texts [][]byte) error {
	switch {
	case string(texts[1]) == "t":
		return source.NoSnapshotError("it reads a foreign table, whose rows lie on another server")
	case string(texts[2]) == "t":
		return source.ErrSnapshotLost
	}
	for id := range strings.FieldsSeq(string(texts[0])) {
		t.read[id] = true
	}
	t.runsCode = t.runsCode || string(texts[3]) == "t"
	return nil
}

// rowsIn hashes the versions of some catalog rows, so it also shows a change that was undone.
func rowsIn(catalog string) string { return "(SELECT sum(hashtid(ctid)) FROM " + catalog + ")" }

// definition covers the relation c. It leaves out the version of c's own row, which each GRANT or REFRESH changes: a new name
// shows in its row type, and a new parent in its columns.
var definition = strings.Join([]string{
	"c.relrowsecurity",
	"(SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace)",
	rowsIn("pg_type WHERE oid = c.reltype"),
	rowsIn("pg_attribute WHERE attrelid = c.oid AND attnum > 0"),
	rowsIn("pg_inherits WHERE inhparent = c.oid"),
	rowsIn("pg_rewrite WHERE ev_class = c.oid"),
}, ", ")

// usersCode covers all functions and policies, since no lock tells which of them a query has used.
// Functions go by their text, as applications often define them again just as they were.
var usersCode = strings.Join([]string{
	"(SELECT sum(hashtext(p::text)) FROM pg_proc p WHERE oid >= 16384 AND NOT pg_is_other_temp_schema(pronamespace))",
	rowsIn("pg_policy"),
}, ", ")

func (t *transaction) Confirm(ctx context.Context) error {
	if len(t.read) == 0 {
		return nil
	}
	shared := userTypes
	if t.runsCode {
		shared += ", " + usersCode
	}
	definitions := fmt.Sprintf(`SELECT c.oid, hashtextextended(concat_ws(':', %s), 0), (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace) || '.' || c.relname
		FROM pg_class c WHERE c.relkind IN ('r', 'p', 'v', 'm') AND %s UNION ALL SELECT 0, hashtextextended(concat_ws(':', %s), 0), ''`,
		definition, hasOID(slices.Collect(maps.Keys(t.read))), shared)
	// differing holds the name of each relation that only one of the two snapshots has in that version.
	differing := map[string]string{}
	statements := []string{definitions, "COMMIT AND CHAIN", "SELECT FROM (SELECT " + settings + ") s", definitions}
	err := t.execute(ctx, statements, func(_ int, texts [][]byte) {
		if len(texts) == 0 {
			return
		}
		version := string(texts[0]) + " " + string(texts[1])
		if _, inBoth := differing[version]; inBoth {
			delete(differing, version)
		} else {
			differing[version] = string(texts[2])
		}
	})
	switch {
	case err != nil && hasCode(t.explain(err), insufficientPrivilege):
		return source.TablesError{Err: source.NoSnapshotError(fmt.Sprintf("the login cannot see whether a migration has changed what it reads (%v); grant the login SELECT on that catalog", t.cause(err)))}
	case err != nil:
		return t.explain(err)
	case len(differing) > 0:
		return source.TablesError{Tables: slices.Collect(maps.Values(differing)), Err: source.ErrSnapshotLost}
	}
	return nil
}
