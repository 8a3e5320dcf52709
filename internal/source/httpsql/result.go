package httpsql

import (
	"context"

	"github.com/tideline-sync/tideline/internal/source"
)

// unreportedOverhead stands for the catalog and index entries that a statement reads beside the rows that it returns.
const unreportedOverhead = 50

// result is the answer to one statement. rowsRead is nil where the service does not report it.
type result struct {
	rows     [][]any
	rowsRead *int64
}

// charge puts the statement on the context's meter, and returns its rows.
func (r result) charge(ctx context.Context) [][]any {
	usage := source.Usage{Statements: 1, Rows: int64(len(r.rows)) + unreportedOverhead, Estimated: true}
	if r.rowsRead != nil {
		usage = source.Usage{Statements: 1, Rows: *r.rowsRead}
	}
	source.Charge(ctx, usage)
	return r.rows
}
