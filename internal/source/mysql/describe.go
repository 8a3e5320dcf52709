package mysql

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// Describe implements source.Source. The name is a table of the URL's database, or database.table.
func (s *Source) Describe(ctx context.Context, name string) (*source.Table, error) {
	found, err := s.findExactly(ctx, []string{name})
	table := found[name]
	if err == nil && table == nil {
		table, err = s.findInAnyCase(ctx, name)
	}
	if err != nil {
		return nil, err
	}
	_, err = s.strings(ctx, "SELECT * FROM "+table.From+" LIMIT 0")
	if table.HiddenColumns = isDenied(err); err != nil && !table.HiddenColumns {
		return nil, err
	}
	return table, nil
}

// DescribeAll implements source.Source.
func (s *Source) DescribeAll(ctx context.Context, names []string) (map[string]*source.Table, error) {
	tables, err := s.findExactly(ctx, names)
	if err != nil {
		return nil, err
	}
	var everyColumn []source.Query
	for name, table := range tables {
		everyColumn = append(everyColumn, source.Query{Table: name, From: "(SELECT * FROM " + table.From + ") t"})
	}
	return tables, s.eachRefused(everyColumn, s.runner(ctx), func(query source.Query, err error) error {
		if tables[query.Table].HiddenColumns = isDenied(err); !isDenied(err) {
			delete(tables, query.Table)
		}
		return nil
	})
}

func isDenied(err error) bool {
	code, _ := source.CodeOf(err)
	return code == source.Denied
}

// findExactly looks up names as they are written. A name with a dot is first taken for a table of the URL's database.
func (s *Source) findExactly(ctx context.Context, names []string) (map[string]*source.Table, error) {
	tables, err := s.readCatalog(ctx, s.config.DBName, names)
	if err != nil {
		return nil, err
	}
	elsewhere := map[string][]string{}
	for _, name := range names {
		if database, table, qualified := strings.Cut(name, "."); qualified && tables[name] == nil {
			elsewhere[database] = append(elsewhere[database], table)
		}
	}
	for database, names := range elsewhere {
		found, err := s.readCatalog(ctx, database, names)
		if err != nil {
			return nil, err
		}
		for name, table := range found {
			tables[database+"."+name] = table
		}
	}
	return tables, nil
}

func (s *Source) findInAnyCase(ctx context.Context, name string) (*source.Table, error) {
	database, wanted, qualified := strings.Cut(name, ".")
	if !qualified {
		database, wanted = s.config.DBName, name
	}
	results, err := s.strings(ctx, "SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = "+quoteText(database))
	if err != nil {
		return nil, err
	}
	names := slices.Concat(results[0]...)
	i, err := source.PickName("table", wanted, names)
	if source.IsAbsent(err) {
		return nil, cmp.Or(s.checkNotHidden(ctx, database, wanted), err)
	}
	if err != nil {
		return nil, err
	}
	found, err := s.readCatalog(ctx, database, names[i:i+1])
	if len(found) == 0 && err == nil {
		err = source.NotOne("table", name, nil)
	}
	return found[names[i]], err
}

// inCatalog is the WHERE clause for some tables of a database in information_schema.
func inCatalog(database string, tables []string) string {
	quoted := make([]string, len(tables))
	for i, table := range tables {
		quoted[i] = quoteText(table)
	}
	return " WHERE TABLE_SCHEMA = " + quoteText(database) + " AND TABLE_NAME IN (" + strings.Join(quoted, ", ") + ")"
}

// readCatalog describes those of the named tables that one database has, but for their HiddenColumns.
func (s *Source) readCatalog(ctx context.Context, database string, names []string) (map[string]*source.Table, error) {
	lag, err := s.replicationLag(ctx)
	if err != nil {
		return nil, err
	}
	epoch, err := s.evictions.epochBeforeRead(ctx, s)
	if err != nil {
		return nil, err
	}
	where := inCatalog(database, names)
	results, err := s.strings(ctx,
		"SELECT TABLE_NAME, TABLE_ROWS, CREATE_TIME, ENGINE, CONCAT(@@hostname, ':', @@port), "+s.tokenSQL()+", @@global.sql_mode, "+
			zoneSQL+", "+offsetSQL+", TABLE_NAME FROM information_schema.TABLES"+where,
		"SELECT COLUMN_NAME, DATA_TYPE, COLUMN_TYPE, IS_NULLABLE, COLLATION_NAME, NUMERIC_PRECISION, "+charsetSQL+
			", GENERATION_EXPRESSION, TABLE_NAME FROM information_schema.COLUMNS"+where+" ORDER BY ORDINAL_POSITION",
		"SELECT INDEX_NAME, NON_UNIQUE, COLUMN_NAME, TRUE /*!80000 AND IS_VISIBLE = 'YES' */ /*M!100600 AND IGNORED = 'NO' */, TABLE_NAME "+
			"FROM information_schema.STATISTICS"+where+" AND INDEX_TYPE IN ('BTREE', 'HASH') ORDER BY INDEX_NAME, SEQ_IN_INDEX",
		foreignKeyParts+where+" AND REFERENCED_TABLE_NAME IS NOT NULL ORDER BY CONSTRAINT_NAME, ORDINAL_POSITION")
	tables := map[string]*source.Table{}
	if err != nil || len(results[0]) == 0 {
		return tables, err
	}
	hash, err := s.chooseHash(ctx)
	if err != nil {
		return nil, err
	}
	s.followMode(results[0][0][6])
	// Each row ends with the name of its table.
	byTable := map[string][4][][]string{}
	for statement, rows := range results {
		for _, r := range rows {
			own := byTable[r[len(r)-1]]
			own[statement] = append(own[statement], r)
			byTable[r[len(r)-1]] = own
		}
	}
	for _, name := range names {
		if own := byTable[name]; len(own[0]) == 1 {
			tables[name] = s.describe(database, own, lag, epoch, hash)
		}
	}
	return tables, nil
}

// describe takes one table's rows of each of readCatalog's statements.
func (s *Source) describe(database string, results [4][][]string, lag replicationLag, epoch int, hash *hashFunction) *source.Table {
	info := results[0][0]
	table := &source.Table{
		Name:       database + "." + info[0],
		Schema:     database,
		From:       quoteName(database) + "." + quoteName(info[0]) + " t",
		Storage:    info[2],
		Foreign:    slices.Contains([]string{"FEDERATED", "SPIDER", "CONNECT", "ROCKSDB"}, strings.ToUpper(info[3])),
		Database:   info[4] + "/" + database,
		Address:    s.address(),
		NoSnapshot: s.noSnapshot(info[3]),
		View:       info[3] == "",
	}
	s.describeZone(table, info[7], info[8])
	lag.addTo(table)
	if info[5] != "" && !s.version.Load().distributed() && lag.isSmall() {
		table.ChangeToken = source.ChangeToken{ID: tokenID(database, info[0]), Value: withEpoch(info[5], epoch)}
	}
	table.Rows, _ = strconv.ParseInt(info[1], 10, 64)
	for _, c := range results[1] {
		precision, _ := strconv.Atoi(c[5])
		column := describeColumn(c[0], strings.ToLower(c[1]), c[2], precision)
		column.Nullable = c[3] == "YES"
		column.Case = caseOf(c[4])
		column.Differs = cmp.Or(column.Differs, differenceUnder(c[4]))
		column.Revision = c[4] + hash.revision
		describeText(&column, c[6], c[4])
		// Text that a view computes can be as weakly bound to its collation as a literal is to the session's.
		if table.View && column.Order == column.Expr && column.Format.Kind == source.Text && strings.Contains(c[4], "_") {
			column.Collation = c[4]
		}
		table.Columns = append(table.Columns, column)
	}
	for _, c := range results[1] {
		if c[7] != "" {
			table.NoteGenerated(c[0], func(i int) bool { return mentions(c[7], table.Columns[i].Name) })
		}
	}
	for i, part := range results[2] {
		if i == 0 || part[0] != results[2][i-1][0] {
			table.Indexes = append(table.Indexes, source.Index{Primary: part[0] == "PRIMARY", Unique: part[1] == "0", Invisible: part[3] == "0"})
		}
		index := &table.Indexes[len(table.Indexes)-1]
		index.Columns = append(index.Columns, part[2])
		index.Loose = index.Loose || slices.ContainsFunc(table.Columns, func(c source.Column) bool { return c.Name == part[2] && c.Merges })
	}
	table.ForeignKeys = s.foreignKeys(results[3])
	// A part with no column is an expression.
	for _, index := range table.Indexes {
		table.OtherIndexes = append(table.OtherIndexes, source.PlainParts(index.Columns))
		if index.Unique && slices.Contains(index.Columns, "") {
			table.PartlyUnique = append(table.PartlyUnique, index.Columns...)
		}
	}
	table.Indexes = slices.DeleteFunc(table.Indexes, func(i source.Index) bool { return slices.Contains(i.Columns, "") })
	return table
}

// localClock is the earliest that NOW() can be in the server's zone from here on, allowing for clocks that go back
// within the hour. A column with no zone may be stamped by that or in UTC: wallClock is the earlier of the two.
const (
	localClock = `COALESCE(LEAST(CONVERT_TZ(UTC_TIMESTAMP(6), '+00:00', @@global.time_zone),
	CONVERT_TZ(UTC_TIMESTAMP(6) + INTERVAL 1 HOUR, '+00:00', @@global.time_zone) - INTERVAL 1 HOUR), UTC_TIMESTAMP(6))`
	wallClock  = "LEAST(UTC_TIMESTAMP(6), " + localClock + ")"
	laterClock = "GREATEST(UTC_TIMESTAMP(6), " + localClock + ")"
)

var families = map[string]source.Family{
	"timestamp": source.Timestamps, "datetime": source.Timestamps, "time": source.TimesOfDay, "uuid": source.UUIDs,
}

func describeColumn(name, dataType, fullType string, precision int) source.Column {
	expr := "t." + quoteName(name)
	c := source.Column{
		Name:     name,
		Type:     fullType,
		Affinity: "TEXT",
		Expr:     expr,
		Order:    expr,
		Declared: declaredType(dataType, fullType),
		Family:   families[dataType],
	}
	if c.Family == source.Timestamps || c.Family == source.TimesOfDay {
		c.Format.Form = source.Microseconds
	}
	switch dataType {
	case "tinyint", "smallint", "mediumint", "int", "bigint", "year", "bit":
		c.Format.Kind = source.Integer
		c.Affinity = "INTEGER"
		if dataType == "bit" {
			c.Expr = "CAST(" + expr + " AS UNSIGNED)"
			c.Order = c.Expr
		}
		// An affinity would round the digits of a value beyond int64.
		if dataType == "bigint" && strings.Contains(fullType, "unsigned") || dataType == "bit" && precision == 64 {
			c.Affinity = ""
			c.Narrow = "INT"
			c.Differs = "values above 9223372036854775807 are text"
		}
	case "decimal":
		c.Format.Kind = source.Decimal
		c.Affinity = ""
		c.Narrow = "NUMERIC"
		c.LongDecimal = precision > 15
		if !c.LongDecimal {
			c.Affinity = "NUMERIC"
		}
		c.Family = source.Fractions
		if strings.Contains(fullType, ",0)") {
			c.Family = source.WholeNumbers
		}
	case "float", "double":
		// As a double, the value is written with all its digits.
		c.Format.Kind = source.Float
		c.Affinity = "REAL"
		c.Expr = "(" + expr + " + 0e0)"
		if dataType == "float" {
			c.Format.Kind = source.Float32
		}
	case "timestamp":
		c.Format.Kind = source.Time
		c.Instants = true
		c.Past = timestampIsPast(expr)
	case "datetime", "date":
		c.Format.Kind = source.Time
		c.Past = fmt.Sprintf("%s <= %s", expr, wallClock)
		c.Ahead = fmt.Sprintf("%[1]s > %[2]s AND %[1]s <= %[3]s", expr, wallClock, laterClock)
	case "char", "varchar", "tinytext", "text":
		c.Past = fmt.Sprintf("(CONVERT(%[1]s USING utf8mb4) NOT LIKE '____-__-__%%' OR REPLACE(LEFT(CONVERT(%[1]s USING utf8mb4), 19), 'T', ' ') <= CAST(%s AS BINARY))", expr, wallClock)
	case "time":
		c.Format.Kind = source.Time
		c.Erratic = "a time of day cannot keep growing"
	case "enum", "set":
		// These sort by their number, but compare by their text.
		c.Order = "CAST(CONVERT(" + expr + " USING utf8mb4) AS BINARY)"
		c.Differs = source.SortsByLabel
	case "json":
		c.Format.Kind = source.JSON
		c.Differs = source.ComparesAsText
	case "uuid":
		c.Expr = "CAST(" + expr + " AS CHAR)"
		c.Erratic = source.RandomUUID
		c.Differs = source.ComparesAsText
	case "inet4", "inet6":
		c.Differs = source.ComparesAsText
	case "binary", "varbinary", "tinyblob", "blob", "mediumblob", "longblob", "vector", "geometry", "point", "linestring",
		"polygon", "multipoint", "multilinestring", "multipolygon", "geometrycollection", "geomcollection":
		c.Format.Kind = source.Bytes
		c.Affinity = "BLOB"
	}
	return c
}
