package reader

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// ErrStop ends a Scan early, without failing it.
var ErrStop = errors.New("stop the scan")

// Sizes of one reply from a source that holds its replies whole.
const (
	firstReplyRows = 2000
	replyBytes     = 4 << 20
)

// Scan is an ordered read.
type Scan struct {
	Where string
	// Order must tell rows apart, and may be left out only for one query with a Limit.
	// After, if set, holds its values for the last row that is not wanted.
	Order []int
	After row.Row
	// Bucket is SQL for an integer to return with each row. It may be empty.
	Bucket string
	// Flag is a condition to evaluate for each row. It may be empty.
	Flag string
	// Limit is 0 for none.
	Limit int
}

// Row is one row of a Scan. Values is valid only during the call that receives it.
type Row struct {
	Bucket  int
	Flagged bool
	// Hash changes when the row does. It comes with the values that it stands for, from the same snapshot.
	Hash   uint64
	Values row.Row
}

// Scan passes rows to each, in order. It hides a source's limit on the size of a reply, and for a scan with no Limit
// also its limit on a statement's time.
func (r *Reader) Scan(ctx context.Context, s Scan, each func(Row) error) error {
	if !r.Dialect.Paged && s.Limit > 0 {
		return IgnoreStop(r.scanOnce(ctx, s, each))
	}
	left := s.Limit
	ceiling := 0
	var last row.Row
	for {
		s.Limit = r.replyRows(ceiling, left)
		var rows, bytes int
		err := r.scanOnce(ctx, s, func(found Row) error {
			rows++
			bytes += len(found.Values)
			last = found.Values.Pick(last[:0], s.Order)
			return each(found)
		})
		if rows > 0 {
			s.After = slices.Clone(last)
			// A value takes more room on the wire than in a row.
			r.rowBytes = 2 * bytes / rows
		}
		tooLarge := errors.Is(err, source.ErrReplyTooLarge)
		tooSlow := errors.Is(err, source.ErrTimedOut) && left == 0 && r.Indexed
		switch {
		case tooLarge && s.Limit == 1:
			return source.Permanent("leave the large column out with columns, or the row with where", "one row is larger than the source will send")
		case tooLarge, tooSlow && s.Limit != 1:
			ceiling = max(cmp.Or(s.Limit, 4*firstReplyRows)/4, 1)
		case err != nil || s.Limit == 0 || rows < s.Limit || rows == left:
			return IgnoreStop(err)
		default:
			left = max(left-rows, 0)
			ceiling = min(ceiling+(ceiling+3)/4, replyBytes)
		}
	}
}

// replyRows is the limit for the next query of a scan. For both arguments and the result, 0 is none.
func (r *Reader) replyRows(ceiling, left int) (limit int) {
	if r.Dialect.Paged {
		limit = firstReplyRows
	}
	if r.Dialect.Paged && r.rowBytes > 0 {
		limit = max(replyBytes/r.rowBytes, 1)
	}
	for _, bound := range []int{ceiling, left} {
		if bound > 0 && (limit == 0 || bound < limit) {
			limit = bound
		}
	}
	return limit
}

// IgnoreStop turns ErrStop into success.
func IgnoreStop(err error) error {
	if errors.Is(err, ErrStop) {
		return nil
	}
	return err
}

func (r *Reader) scanOnce(ctx context.Context, s Scan, each func(Row) error) error {
	query := source.Query{Columns: r.withHash(r.Columns), Where: s.Where, OrderBy: r.orderBy(s.Order), Limit: s.Limit}
	if !r.Keyless {
		query.Key = r.at(r.Key)
	}
	if len(s.After) > 0 {
		query.Where = source.And(s.Where, r.Compare(s.Order, ">", s.After))
	}
	var extra []source.Column
	if s.Bucket != "" {
		extra = append(extra, source.Computed(s.Bucket, source.Integer))
	}
	if s.Flag != "" {
		extra = append(extra, source.Computed("CASE WHEN "+s.Flag+" THEN 1 ELSE 0 END", source.Integer))
	}
	query.Columns = slices.Concat(extra, query.Columns)
	return r.read(ctx, query, func(values row.Row) error {
		var bucket, flag row.Value
		if s.Bucket != "" {
			bucket, values = values.Next()
		}
		if s.Flag != "" {
			flag, values = values.Next()
		}
		hash, values := r.cutHash(values)
		if len(values) > source.MaxRowBytes {
			return source.ErrRowTooLarge
		}
		return each(Row{Bucket: int(bucket.Int), Flagged: flag.Int == 1, Hash: hash, Values: values})
	})
}

// withHash puts the row's hash before the columns, where the source can compute it. cutHash takes it off again.
func (r *Reader) withHash(columns []source.Column) []source.Column {
	if r.hash == "" {
		return columns
	}
	return append([]source.Column{source.Computed(r.hash, source.Integer)}, columns...)
}

func (r *Reader) cutHash(values row.Row) (uint64, row.Row) {
	if r.hash == "" {
		return xxh3.Hash(values), values
	}
	hash, rest := values.Next()
	return uint64(hash.Int), rest
}

var countColumn = []source.Column{source.Computed("count(*)", source.Integer)}

// Count counts the table's rows.
func (r *Reader) Count(ctx context.Context) (int64, error) {
	var count row.Value
	err := r.read(ctx, source.Query{Columns: countColumn}, func(result row.Row) error {
		count, _ = result.Next()
		return nil
	})
	return count.Int, err
}

// Try runs the table's query for no rows, which shows a wrong where, a missing grant or a key that cannot be sorted.
func (r *Reader) Try(ctx context.Context) error {
	if err := r.CheckMasks(ctx); err != nil {
		return err
	}
	return r.readNoRow(ctx)
}

func (r *Reader) readNoRow(ctx context.Context) error {
	order := r.Key
	if r.Cursor >= 0 {
		order = r.CursorOrder()
	}
	return r.scanOnce(ctx, Scan{Where: noRows, Order: order, Limit: 1}, func(Row) error { return nil })
}

// CursorOrder is the cursor, then the key.
func (r *Reader) CursorOrder() []int {
	return append([]int{r.Cursor}, slices.DeleteFunc(slices.Clone(r.Key), func(i int) bool { return i == r.Cursor })...)
}
