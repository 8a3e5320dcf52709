package mysql

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// foldingCollation matches those that have no language's own rules for ASCII letters, such as the Turkish dotless i.
var foldingCollation = regexp.MustCompile(`^(utf8|utf8mb3|utf8mb4|latin1|ascii)_(general|unicode|unicode_520|swedish|0900_a[is]|uca1400(_nopad)?_a[is])(_nopad)?_ci$`)

func caseOf(collation string) source.Case {
	switch {
	case foldingCollation.MatchString(collation):
		return source.CaseFolded
	case strings.HasSuffix(collation, "_ci"):
		return source.CaseIgnored
	default:
		return source.CaseMatters
	}
}

// differenceUnder gives source.Column.Differs for a collation, which is "" for a type that has none.
func differenceUnder(collation string) string {
	how := source.SortsByBytes
	switch {
	case collation == "", collation == "binary":
		return ""
	case caseOf(collation) != source.CaseMatters:
		how = source.FoldsASCII
	case strings.HasSuffix(collation, "_bin"):
		how = ""
	}
	if strings.Contains(collation, "_0900_") || strings.Contains(collation, "_nopad") {
		return how
	}
	return strings.TrimPrefix(how+"; trailing blanks count", "; ")
}

// declaredType is the name that ORMs know in SQLite for a type, if it has one of its own.
func declaredType(dataType, fullType string) string {
	switch dataType {
	case "datetime", "timestamp":
		return "DATETIME"
	case "date", "time", "bigint", "json", "uuid":
		return strings.ToUpper(dataType)
	case "decimal":
		return strings.ToUpper(strings.Fields(fullType)[0])
	}
	if fullType == "tinyint(1)" || fullType == "bit(1)" {
		return "BOOLEAN"
	}
	return ""
}

// namesDefault is SQL for whether a column names the URL's database, which the server may spell in another letter case.
func namesDefault(column string) string {
	return fmt.Sprintf("%[1]s = CAST(DATABASE() AS BINARY) OR @@lower_case_table_names > 0 AND LOWER(%[1]s) = LOWER(DATABASE())", column)
}

var foreignKeyParts = `SELECT CONSTRAINT_NAME, COLUMN_NAME, REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME, ` +
	namesDefault("REFERENCED_TABLE_SCHEMA") + ", TABLE_NAME FROM information_schema.KEY_COLUMN_USAGE"

// foreignKeys takes the rows of foreignKeyParts, in order.
func (s *Source) foreignKeys(parts [][]string) (keys []source.ForeignKey) {
	for i, part := range parts {
		name := part[0]
		column := part[1]
		database := part[2]
		parent := part[3]
		parentColumn := part[4]
		if part[5] == "1" {
			database = s.config.DBName
		}
		if i == 0 || name != parts[i-1][0] {
			keys = append(keys, source.ForeignKey{Parent: database + "." + parent})
		}
		key := &keys[len(keys)-1]
		key.Columns = append(key.Columns, column)
		key.ParentColumns = append(key.ParentColumns, parentColumn)
		if database == s.config.DBName {
			key.ShortParent = parent
		}
	}
	return keys
}

// mentions reports whether the expression of a generated column names another. The server quotes every name there, in a way
// that depends on the sql_mode of the session that has first asked.
func mentions(expression, column string) bool {
	expression = strings.ToLower(expression)
	return slices.ContainsFunc([]string{"`", `"`}, func(quote string) bool {
		return strings.Contains(expression, quote+strings.ReplaceAll(strings.ToLower(column), quote, quote+quote)+quote)
	})
}
