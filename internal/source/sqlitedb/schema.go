package sqlitedb

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// referencesJSON lists the parts of the foreign keys. One that names no column means the parent's primary key.
const referencesJSON = `json((SELECT json_group_array(json_object('id', f.id, 'parent', f."table", 'from', f."from",
		'to', coalesce(f."to", (SELECT k.name FROM pragma_table_xinfo(f."table") k WHERE k.pk = f.seq + 1))))
	FROM pragma_foreign_key_list(m.name) f))`

type reference struct {
	ID               int
	Parent, From, To string
}

func (s schema) foreignKeys() (keys []source.ForeignKey) {
	for i, part := range s.References {
		if i == 0 || part.ID != s.References[i-1].ID {
			keys = append(keys, source.ForeignKey{Parent: part.Parent, ShortParent: part.Parent})
		}
		key := &keys[len(keys)-1]
		key.Columns = append(key.Columns, part.From)
		key.ParentColumns = append(key.ParentColumns, part.To)
	}
	return slices.DeleteFunc(keys, func(key source.ForeignKey) bool { return slices.Contains(key.ParentColumns, "") })
}

// noteGenerated takes for an input each column whose name is among the words of a generated one's expression.
func (s schema) noteGenerated(table *source.Table) {
	for at, column := range s.Columns {
		if column.Hidden == 0 {
			continue
		}
		words := sqlite.Words(sqlite.Definitions(s.SQL)[at])
		words = words[slices.Index(words, "as")+1:]
		table.NoteGenerated(column.Name, func(i int) bool { return slices.Contains(words, sqlite.Fold(table.Columns[i].Name)) })
	}
}

// foldedPart finds an index's part that is nothing but lower or upper of a column.
var foldedPart = regexp.MustCompile("(?i)[(,]\\s*(lower|upper)\\s*\\(\\s*[\"`\\[]?([^\"`\\]()]+?)[\"`\\]]?\\s*\\)\\s*(?:asc|desc)?\\s*[,)]")

// parts returns the leading parts of an index that the replica has a counterpart for.
func (i schemaIndex) parts(columns []schemaColumn) (parts []source.IndexPart) {
	sql := i.SQL
	for _, c := range i.Columns {
		at := foldedPart.FindStringSubmatchIndex(sql)
		switch {
		case c.Key != 1, c.Name == "" && at == nil:
			return parts
		case c.Name != "":
			parts = append(parts, source.IndexPart{Column: c.Name})
		default:
			part := source.IndexPart{Function: strings.ToLower(sql[at[2]:at[3]])}
			for _, column := range columns {
				if sqlite.Fold(column.Name) == sqlite.Fold(sql[at[4]:at[5]]) {
					part.Column = column.Name
				}
			}
			parts = append(parts, part)
			sql = sql[at[1]-1:]
		}
	}
	return parts
}

// knownType matches the declared types that ORMs act on.
var knownType = regexp.MustCompile(`^(DATETIME|DATE|TIME|TIMESTAMP|BOOL|BOOLEAN|DECIMAL|BIGINT|SMALLINT|TINYINT|DOUBLE|FLOAT|JSON|UUID)(\(\d+(, ?\d+)?\))?$`)

// noteCase finds the columns that ignore case. No pragma tells a column's collation, so a value is compared under each.
// The answer holds for as long as the table's SQL does.
func (s *Source) noteCase(ctx context.Context, found schema, table *source.Table) error {
	if found.Type == "table" && !strings.Contains(strings.ToUpper(found.SQL), "NOCASE") {
		return nil
	}
	answers, known := s.caseAnswers.Load(found.SQL)
	if !known {
		var err error
		if answers, err = s.askCase(ctx, found); err != nil && !source.IsPermanent(err) {
			return err
		}
		s.caseAnswers.Store(found.SQL, answers)
	}
	for i, ignored := range answers.([]bool) {
		if !ignored || i >= len(table.Columns) {
			continue
		}
		column := &table.Columns[i]
		column.Case = source.CaseIgnored
		if strings.HasSuffix(column.Order, " COLLATE NOCASE") {
			column.Case = source.CaseFolded
		}
	}
	return nil
}

func (s *Source) askCase(ctx context.Context, found schema) (ignored []bool, err error) {
	var query source.Query
	var columns, letters []string
	for i, c := range found.Columns {
		columns = append(columns, fmt.Sprintf("t.%s AS c%d", sqlite.Quote(c.Name), i))
		letters = append(letters, "'a'")
		query.Columns = append(query.Columns, source.Computed(fmt.Sprintf("c%d = 'A'", i), source.Integer))
	}
	// A compound's columns take their collation from its first part. The LIMIT keeps the parts together.
	query.From = fmt.Sprintf("(SELECT %s FROM %s t WHERE 0 UNION ALL SELECT %s LIMIT 1) probe",
		strings.Join(columns, ", "), sqlite.Quote(found.Name), strings.Join(letters, ", "))
	err = s.Read(ctx, query, func(r row.Row) error {
		for _, value := range r.Values() {
			ignored = append(ignored, value.Int == 1)
		}
		return nil
	})
	return ignored, err
}
