package reader

import (
	"context"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// A total is the digest of a whole table. It costs the source half as much as the digests of the table's ranges, and one
// statement can take the totals of many tables.

func (r *Reader) totalSQL() string {
	line := "concat('0 ', count(*), ' ', coalesce(" + r.sum(r.hash) + ", 0))"
	return "(" + source.Query{From: r.from, Where: r.filter}.SQL(line) + ")"
}

// Total sums up the whole table. The source must hash.
func (r *Reader) Total(ctx context.Context) (Digest, error) {
	totals, err := Totals(ctx, []*Reader{r}, false)
	return totals[0], err
}

// Totals sums up tables of one Session in one statement, through the first reader's link. brief is source.Query.Brief.
func Totals(ctx context.Context, readers []*Reader, brief bool) ([]Digest, error) {
	query := source.Query{From: "(SELECT 1) once", Brief: brief}
	for _, r := range readers {
		query.Columns = append(query.Columns, source.Computed(r.totalSQL(), source.Text))
	}
	digests := make([]Digest, len(readers))
	return digests, readers[0].read(ctx, query, func(result row.Row) error {
		for i, value := range result.Values() {
			group, err := parseGroup(value.String())
			if err != nil {
				return err
			}
			digests[i] = group.Digest
		}
		return nil
	})
}

// Session is equal for readers whose queries run under the same settings, and so can share a statement.
type Session struct {
	zone              string
	allowsRowSecurity bool
}

// Session returns the reader's.
func (r *Reader) Session() Session { return Session{r.zone, r.Definition.AllowsRowSecurity()} }

// TotalBytes is the room that the table takes in a statement of Totals.
func (r *Reader) TotalBytes() int { return len(r.totalSQL()) }
