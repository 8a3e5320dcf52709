package postgres

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// indexesJSON lists the parts, as SQL, of each of a table's indexes that meets a condition.
func indexesJSON(condition string) string {
	return `(SELECT json_agg(ARRAY(SELECT pg_get_indexdef(indexrelid, k, true) FROM generate_series(1, indnkeyatts) k) ORDER BY indexrelid)
		FROM pg_index WHERE indrelid = c.oid AND indisvalid AND (` + condition + `))`
}

const (
	// inOrderOrHashed leaves out GIN and the like, whose searches no index in SQLite serves.
	inOrderOrHashed = `(SELECT relam FROM pg_class WHERE oid = indexrelid) IN (403, 405)`
	otherIndex      = inOrderOrHashed + ` AND (indpred IS NOT NULL OR indexprs IS NOT NULL OR NOT pg_index_column_has_property(indexrelid, 1, 'orderable'))`
	childsOwnIndex  = inOrderOrHashed + ` AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = indexrelid)`
)

// columnsIn numbers the columns in the text of a stored expression. Unlike pg_get_expr, it waits for no lock on the table.
func columnsIn(tree string) string {
	return `ARRAY(SELECT m[1] FROM regexp_matches(` + tree + `, ':varattno ([0-9]+)', 'g') m)`
}

// foreignKeysJSON leaves out the copies that PostgreSQL makes of a key for each partition of its parent. It also leaves
// out the PERIOD of a temporal key, which the parent's rows cover and need not equal.
func (s *Source) foreignKeysJSON() string {
	columns := func(table, numbers string) string {
		numbers += `[1:cardinality(conkey) - (to_json(k) ->> 'conperiod' IS NOT DISTINCT FROM 'true')::int]`
		return `ARRAY(SELECT (SELECT attname FROM pg_attribute WHERE attrelid = ` + table + ` AND attnum = n) FROM unnest(` + numbers + `) n)`
	}
	inDefault := "pg_table_is_visible(p.oid)"
	if s.schema != "" {
		inDefault = "nspname = " + quoteText(s.schema)
	}
	return `(SELECT json_agg((SELECT json_build_object('columns', ` + columns("conrelid", "conkey") + `, 'parentColumns', ` + columns("confrelid", "confkey") + `,
			'parent', nspname || '.' || relname, 'shortParent', CASE WHEN ` + inDefault + ` THEN relname END)
		FROM pg_class p, pg_namespace pn WHERE p.oid = confrelid AND pn.oid = p.relnamespace) ORDER BY conname)
		FROM pg_constraint k WHERE conrelid = c.oid AND contype = 'f' AND conparentid = 0)`
}

const identifier = `("(?:[^"]|"")+"|[^\s():",]+)`

var (
	plainPart  = regexp.MustCompile(`^` + identifier + `$`)
	foldedPart = regexp.MustCompile(`^(lower|upper)\(` + identifier + `(?:::text)?\)$`)
)

// otherIndexes keeps the leading parts of each index that SQLite has a counterpart for.
func otherIndexes(definitions [][]string) (indexes [][]source.IndexPart) {
	for _, definition := range definitions {
		var parts []source.IndexPart
		for _, sql := range definition {
			if match := foldedPart.FindStringSubmatch(sql); match != nil {
				parts = append(parts, source.IndexPart{Column: unquoteName(match[2]), Function: match[1]})
			} else if plainPart.MatchString(sql) {
				parts = append(parts, source.IndexPart{Column: unquoteName(sql)})
			} else {
				break
			}
		}
		indexes = append(indexes, parts)
	}
	return indexes
}

func unquoteName(sql string) string {
	if !strings.HasPrefix(sql, `"`) {
		return sql
	}
	return strings.ReplaceAll(sql[1:len(sql)-1], `""`, `"`)
}

// caseBlindCollation finds an ICU collation that compares at a strength below letter case. Its locale is in a column
// whose name depends on the server's version.
const caseBlindCollation = `CASE WHEN attcollation > 100 THEN (SELECT NOT collisdeterministic
	AND to_jsonb(o)::text ~* 'ks-level[12]|colStrength=(primary|secondary)' AND to_jsonb(o)::text !~* 'kc-true|colCaseLevel=yes'
	FROM pg_collation o WHERE oid = attcollation) END`

// defaultSortsByBytes is false under ICU, whose locale is not in datcollate. Its column came with version 15.
const defaultSortsByBytes = `(SELECT datcollate ~* '^(c|posix)([.]|$)' AND to_jsonb(d) ->> 'datlocprovider' IS DISTINCT FROM 'i'
	FROM pg_database d WHERE datname = current_database())`

// The IDs of built-in collations.
const (
	defaultCollation = 100
	cCollation       = 950
	posixCollation   = 951
)

// difference gives source.Column.Differs.
func (types catalogTypes) difference(a attribute, defaultSortsByBytes bool) string {
	id := types.base(a.TypeID)
	known, isBuiltin := builtins[id]
	switch {
	case types[id].Element != 0:
		return "a JSON array, " + source.ComparesAsText
	case types[id].Enum:
		return source.SortsByLabel
	case a.CaseBlind || types[id].Case != source.CaseMatters:
		return source.FoldsASCII
	case known.kind == source.JSON || !isBuiltin && id != moneyOID:
		return source.ComparesAsText
	case slices.Contains([]int64{0, cCollation, posixCollation}, a.Collation), a.Collation == defaultCollation && defaultSortsByBytes:
		return ""
	default:
		return source.SortsByBytes
	}
}

// declaredTypes are the names that ORMs know in SQLite, by the start of PostgreSQL's own.
var declaredTypes = [][2]string{
	{"boolean", "BOOLEAN"}, {"timestamp", "DATETIME"}, {"date", "DATE"}, {"time", "TIME"}, {"bigint", "BIGINT"},
	{"numeric", "DECIMAL"}, {"json", "JSON"}, {"uuid", "UUID"},
}

// declaredType takes the name of a built-in type.
func declaredType(name string) string {
	for _, known := range declaredTypes {
		if rest, found := strings.CutPrefix(name, known[0]); found && known[0] == "numeric" {
			return known[1] + rest
		} else if found {
			return known[1]
		}
	}
	return ""
}
