package mysql

import (
	"context"
	"errors"
	"strconv"

	"github.com/tideline-sync/tideline/internal/source"
)

// The sizes of sort buffer that a query may ask for, in bytes.
const (
	firstSortBuffer   = 4 << 20
	largestSortBuffer = 256 << 20
)

var errSortMemory = source.Permanent("index the key and the cursor at the source, or leave large JSON columns out with columns",
	"MySQL cannot sort the table's rows in 256 MiB")

// withRoomToSort runs a query, with a larger sort buffer if the server's own proves too small. The buffer must hold
// 15 sort keys, and in MySQL 8 whole JSON values.
func (s *Source) withRoomToSort(ctx context.Context, query source.Query, each func([][]byte) error) error {
	for {
		statements := []string{query.SQL(source.Exprs(query.Columns))}
		known, _ := s.sortBuffers.Load(query.Table)
		size, _ := known.(int)
		if size > 0 {
			statements = []string{"SET sort_buffer_size = " + strconv.Itoa(size), statements[0], "SET sort_buffer_size = DEFAULT"}
		}
		// A sort fails before its first row is sent, so no row is passed twice.
		err := s.session(ctx, request{statements: statements, zone: query.Zone}, func(_ int, texts [][]byte) error { return each(texts) })
		if !errors.Is(err, errSortMemory) || size >= largestSortBuffer {
			return err
		}
		s.sortBuffers.Store(query.Table, max(firstSortBuffer, 4*size))
	}
}
