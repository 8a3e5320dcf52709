package sqlitedb

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// schemaJSON describes a table in one request, since some services allow few.
// A subquery's JSON turns into text without json().
const schemaJSON = `json_object('name', m.name, 'type', m.type, 'sql', m.sql, 'root', m.rootpage,
	'columns', json((SELECT json_group_array(json_object('name', c.name, 'type', c.type, 'notNull', c."notnull", 'key', c.pk, 'hidden', c.hidden))
		FROM pragma_table_xinfo(m.name) c WHERE c.hidden <> 1)),
	'indexes', json((SELECT json_group_array(json_object('name', i.name, 'unique', i."unique", 'origin', i.origin, 'partial', i.partial,
			'sql', (SELECT x.sql FROM sqlite_master x WHERE x.name = i.name AND EXISTS (SELECT 1 FROM pragma_index_xinfo(i.name) e WHERE e.cid = -2)), 'columns',
			json((SELECT json_group_array(json_object('name', x.name, 'collation', x.coll, 'key', x.key, 'number', x.cid))
			FROM pragma_index_xinfo(i.name) x))))
		FROM pragma_index_list(m.name) i)),
	'references', ` + referencesJSON + `)`

type schema struct {
	Name, Type, SQL string
	Root            int
	Columns         []schemaColumn
	Indexes         []schemaIndex
	References      []reference
}

type schemaColumn struct {
	Name, Type   string
	NotNull, Key int
	// Hidden is not 0 for a generated column.
	Hidden int
}

type schemaIndex struct {
	// SQL is set for an index with an expression.
	Name, SQL       string
	Unique, Partial int
	Origin          string
	Columns         []struct {
		Name, Collation string
		Key, Number     int
	}
}

const rowidNumber = -1

// Describe implements source.Source.
func (s *Source) Describe(ctx context.Context, name string) (*source.Table, error) {
	token := s.token()
	var found schema
	query := source.Query{
		Columns: []source.Column{source.Computed(schemaJSON, source.Text)},
		From:    "(SELECT * FROM sqlite_master WHERE type IN ('table', 'view') AND name = " + literal(source.Column{}, row.Value{Class: row.Text, Bytes: []byte(name)}) + " COLLATE NOCASE LIMIT 1) m",
	}
	call := &httpsql.HubCall{Ask: httpsql.HubAsk{Tokens: map[string]string{name: ""}}}
	err := s.readCatalog(ctx, query, call, func(r row.Row) error {
		text, _ := r.Next()
		return json.Unmarshal(text.Bytes, &found)
	})
	if err != nil {
		return nil, err
	}
	if found.Name == "" || hasStopped(call, found.Name) {
		return nil, errMissing(name, call.Coming)
	}
	db, err := s.inspect(ctx)
	if err != nil {
		return nil, err
	}
	table := &source.Table{
		Name:       found.Name,
		From:       sqlite.Quote(found.Name) + " t",
		Database:   db.id,
		Address:    s.Address(),
		Warnings:   db.warnings,
		Share:      db.share,
		NoSnapshot: s.noSnapshot(),
		OnHub:      s.isHub(),
	}
	if table.OnHub {
		// Not its file's: a hub that stands still changes no file, and yet falls behind.
		token = hubToken(call, name)
	}
	// Views and virtual tables have no root page, and do not apply their columns' affinity.
	stored := found.Root != 0
	if !stored {
		table.Storage = found.SQL
	}
	collations, hasRowID := found.addIndexes(table)
	for _, c := range found.Columns {
		column := c.describe(stored, collations[c.Name], found.SQL)
		if stored && table.OnHub {
			column.Declared = ""
			if match := hubType.FindStringSubmatch(c.Type); match != nil {
				column.Declared = match[1]
			}
		}
		table.Columns = append(table.Columns, column)
	}
	if err := s.noteCase(ctx, found, table); err != nil {
		return nil, err
	}
	if holdsItsText(found.SQL) {
		table.RowID = "t.rowid"
		table.ChangeToken = token
	}
	if !stored {
		return table, nil
	}
	table.ChangeToken = token
	table.ForeignKeys = found.foreignKeys()
	found.noteGenerated(table)
	found.avoidUnknownCollation(table, hasRowID)
	// A primary key with no index of its own is the rowid.
	if key := slices.IndexFunc(found.Columns, func(c schemaColumn) bool { return c.Key == 1 }); key >= 0 &&
		!slices.ContainsFunc(found.Indexes, func(i schemaIndex) bool { return i.Origin == "pk" }) {
		column := &table.Columns[key]
		column.Affinity = "INTEGER"
		column.Nullable = false
		column.Past = ""
		table.Indexes = append(table.Indexes, source.Index{Columns: []string{column.Name}, Primary: true, Unique: true})
	}
	for _, alias := range []string{"rowid", "oid", "_rowid_"} {
		if hasRowID && !slices.ContainsFunc(found.Columns, func(c schemaColumn) bool { return sqlite.Fold(c.Name) == alias }) {
			table.RowID = "t." + alias
		}
	}
	if call.Answer != nil && call.Answer.Storing != nil {
		adoptForms(table, call.Answer.Storing)
	}
	return table, nil
}

// DescribeAll implements source.Source. Each table takes one query.
func (s *Source) DescribeAll(ctx context.Context, names []string) (map[string]*source.Table, error) {
	tables := map[string]*source.Table{}
	for _, name := range names {
		table, err := s.Describe(ctx, name)
		if err == nil {
			tables[name] = table
		} else if errors.As(err, &source.WaitError{}) || ctx.Err() != nil {
			return nil, err
		}
	}
	return tables, nil
}

// avoidUnknownCollation deals with a primary key in a collation that only the application has. Pages are sorted and
// compared in BINARY, so its index is of no use.
func (s schema) avoidUnknownCollation(table *source.Table, hasRowID bool) {
	primary := slices.IndexFunc(s.Indexes, func(i schemaIndex) bool { return i.Origin == "pk" })
	if primary < 0 {
		return
	}
	index := s.Indexes[primary]
	collation := index.unknownCollation()
	if collation == "" {
		return
	}
	table.Warnings = append(table.Warnings, fmt.Sprintf("the primary key has the collation %q, which only its application has, "+
		"so each page scans the table; for a large table, raise pageSize", collation))
	if hasRowID {
		return
	}
	// The rows are stored in that collation, so nothing may look one up by its key, as another index or an OR would.
	table.From += " INDEXED BY " + sqlite.Quote(index.Name)
	for i := range table.Columns {
		table.Columns[i].Order = "+" + table.Columns[i].Order
	}
}

// unknownCollation returns the first collation of the index's key that SQLite does not have built in, or "".
func (i schemaIndex) unknownCollation() string {
	for _, c := range i.Columns {
		if c.Key == 1 && !slices.Contains([]string{"BINARY", "NOCASE", "RTRIM"}, strings.ToUpper(c.Collation)) {
			return c.Collation
		}
	}
	return ""
}

// addIndexes returns the collation in which each indexed column is best sorted: that of its strongest index.
func (s schema) addIndexes(table *source.Table) (collations map[string]string, hasRowID bool) {
	strength := func(i schemaIndex) int { return i.Unique + strings.Count(i.Origin, "pk") }
	slices.SortStableFunc(s.Indexes, func(a, b schemaIndex) int { return strength(b) - strength(a) })
	collations = map[string]string{}
	hasRowID = true
	for _, i := range s.Indexes {
		// A hub's only partial index is an empty one, for its own use.
		if i.Partial == 0 || !sqlite.Reserved(i.Name) {
			table.OtherIndexes = append(table.OtherIndexes, i.parts(s.Columns))
		}
		if i.Partial == 1 {
			continue
		}
		index := source.Index{Primary: i.Origin == "pk", Unique: i.Unique == 1}
		for _, c := range i.Columns {
			if c.Key == 1 {
				index.Columns = append(index.Columns, c.Name)
			}
		}
		if index.Primary {
			hasRowID = i.Columns[len(i.Columns)-1].Number == rowidNumber
		}
		if slices.Contains(index.Columns, "") { // an expression
			continue
		}
		for _, c := range i.Columns[:len(index.Columns)] {
			if collations[c.Name] == "" {
				collations[c.Name] = strings.ToUpper(c.Collation)
			}
		}
		table.Indexes = append(table.Indexes, index)
	}
	return collations, hasRowID
}

func (c schemaColumn) describe(stored bool, collation, tableSQL string) source.Column {
	// A bare name in double quotes would turn into a string once its column is dropped.
	expr := "t." + sqlite.Quote(c.Name)
	column := source.Column{
		Name:     c.Name,
		Type:     c.Type,
		Nullable: c.NotNull == 0,
		Expr:     expr,
		Order:    expr,
		Past: fmt.Sprintf(`CASE typeof(%[1]s) WHEN 'text' THEN %[1]s <> 'infinity' AND
			(%[1]s NOT GLOB '[0-9][0-9][0-9][0-9]-*' OR coalesce(julianday(%[1]s) <= julianday('now'), 0))
			WHEN 'real' THEN %[1]s < 9e999 AND (%[1]s <= julianday('now') OR %[1]s > julianday('9999-12-31') + 1) ELSE 1 END`, expr),
	}
	if stored {
		column.Affinity = affinity(c.Type)
		column.Declared = knownType.FindString(strings.ToUpper(c.Type))
	}
	if collation == "NOCASE" || collation == "RTRIM" {
		column.Order += " COLLATE " + collation
	} else if !stored || strings.Contains(strings.ToUpper(tableSQL), "COLLATE") {
		column.Order += " COLLATE BINARY"
	}
	if strings.EqualFold(c.Type, "uuid") {
		column.Erratic = source.RandomUUID
	}
	return column
}

// affinity follows SQLite's rules, so that the replica converts nothing that the source has not.
// INT, unlike INTEGER, never makes a key the rowid, which could hold integers only.
func affinity(declared string) string {
	declared = strings.ToUpper(declared)
	has := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(declared, word) })
	}
	switch {
	case has("INT"):
		return "INT"
	case has("CHAR", "CLOB", "TEXT"):
		return "TEXT"
	case has("BLOB") || declared == "" || declared == "ANY":
		return ""
	case has("REAL", "FLOA", "DOUB"): //nolint:misspell // SQLite's rule names these four letters.
		return "REAL"
	default:
		return "NUMERIC"
	}
}
