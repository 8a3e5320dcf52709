package plan

import (
	"cmp"
	"context"
	"errors"
	"math/big"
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
	// Order must tell rows apart. After, if set, holds its values for the last row that is not wanted.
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

// Digest stands for a set of rows.
type Digest struct {
	Rows int64  `json:"rows"`
	Sum  uint64 `json:"sum"`
}

// Add counts in one row's hash.
func (d *Digest) Add(hash uint64) { d.Merge(Digest{1, hash}) }

// Merge counts in another set.
func (d *Digest) Merge(other Digest) { d.Rows, d.Sum = d.Rows+other.Rows, d.Sum+other.Sum }

// Scan passes rows to each, in order. It hides a source's limit on the size of a reply, and for a scan with no Limit
// also its limit on a statement's time.
func (p *Plan) Scan(ctx context.Context, s Scan, each func(Row) error) error {
	if !p.Dialect.Paged && s.Limit > 0 {
		return ignoreStop(p.scanOnce(ctx, s, each))
	}
	left, ceiling := s.Limit, 0
	var last row.Row
	for {
		s.Limit = p.replyRows(ceiling, left)
		var rows, bytes int
		err := p.scanOnce(ctx, s, func(r Row) error {
			rows++
			bytes += len(r.Values)
			last = r.Values.Pick(last[:0], s.Order)
			return each(r)
		})
		if rows > 0 {
			s.After = slices.Clone(last)
			// A value takes more room on the wire than in a row.
			p.rowBytes = 2 * bytes / rows
		}
		tooLarge := errors.Is(err, source.ErrReplyTooLarge)
		tooSlow := errors.Is(err, source.ErrTimedOut) && left == 0 && p.Indexed
		switch {
		case tooLarge && s.Limit == 1:
			return source.Lasting("leave the large column out with columns, or the row with where", "one row is larger than the source will send")
		case tooLarge, tooSlow && s.Limit != 1:
			ceiling = max(cmp.Or(s.Limit, 4*firstReplyRows)/4, 1)
		case err != nil || s.Limit == 0 || rows < s.Limit || rows == left:
			return ignoreStop(err)
		default:
			left = max(left-rows, 0)
			ceiling = min(ceiling+(ceiling+3)/4, replyBytes)
		}
	}
}

// replyRows is the limit for the next query of a scan. For both arguments and the result, 0 is none.
func (p *Plan) replyRows(ceiling, left int) (limit int) {
	if p.Dialect.Paged {
		limit = firstReplyRows
	}
	if p.Dialect.Paged && p.rowBytes > 0 {
		limit = max(replyBytes/p.rowBytes, 1)
	}
	for _, bound := range []int{ceiling, left} {
		if bound > 0 && (limit == 0 || bound < limit) {
			limit = bound
		}
	}
	return limit
}

func ignoreStop(err error) error {
	if errors.Is(err, ErrStop) {
		return nil
	}
	return err
}

func (p *Plan) scanOnce(ctx context.Context, s Scan, each func(Row) error) error {
	query := source.Query{Columns: p.withHash(p.Columns), Where: s.Where, OrderBy: p.orderBy(s.Order), Limit: s.Limit}
	if !p.Keyless {
		query.Key = p.at(p.Key)
	}
	if len(s.After) > 0 {
		query.Where = And(s.Where, p.Compare(s.Order, ">", s.After))
	}
	var extra []source.Column
	if s.Bucket != "" {
		extra = append(extra, source.Computed(s.Bucket, source.Integer))
	}
	if s.Flag != "" {
		extra = append(extra, source.Computed("CASE WHEN "+s.Flag+" THEN 1 ELSE 0 END", source.Integer))
	}
	query.Columns = slices.Concat(extra, query.Columns)
	return p.read(ctx, query, func(values row.Row) error {
		var bucket, flag row.Value
		if s.Bucket != "" {
			bucket, values = values.Next()
		}
		if s.Flag != "" {
			flag, values = values.Next()
		}
		hash, values := p.cutHash(values)
		if len(values) > source.MaxRowBytes {
			return source.ErrRowTooLarge
		}
		return each(Row{Bucket: int(bucket.Int), Flagged: flag.Int == 1, Hash: hash, Values: values})
	})
}

// withHash puts the row's hash before the columns, where the source can compute it. cutHash takes it off again.
func (p *Plan) withHash(columns []source.Column) []source.Column {
	if p.hash == "" {
		return columns
	}
	return append([]source.Column{source.Computed(p.hash, source.Integer)}, columns...)
}

func (p *Plan) cutHash(values row.Row) (uint64, row.Row) {
	if p.hash == "" {
		return xxh3.Hash(values), values
	}
	hash, rest := values.Next()
	return uint64(hash.Int), rest
}

// Digests sums up the selected rows by bucket. A source that can hash sends no rows for it.
func (p *Plan) Digests(ctx context.Context, where, bucket string, order []int) (map[int]Digest, error) {
	digests := map[int]Digest{}
	if p.hash == "" {
		return digests, p.Scan(ctx, Scan{Where: where, Order: order, Bucket: bucket}, func(r Row) error {
			digest := digests[r.Bucket]
			digest.Add(r.Hash)
			digests[r.Bucket] = digest
			return nil
		})
	}
	query := source.Query{Where: where, GroupBy: "1", Columns: []source.Column{
		source.Computed(bucket, source.Integer), source.Computed("count(*)", source.Integer),
		source.Computed("sum("+p.hash+")", source.Text),
	}}
	low64 := new(big.Int).SetUint64(1<<64 - 1)
	return digests, p.read(ctx, query, func(r row.Row) error {
		values := r.Values()
		sum, ok := new(big.Int).SetString(values[2].String(), 10)
		if !ok {
			return errors.New("the source sent a digest that is not a number")
		}
		digests[int(values[0].Int)] = Digest{values[1].Int, sum.And(sum, low64).Uint64()}
		return nil
	})
}

var countColumn = []source.Column{source.Computed("count(*)", source.Integer)}

// Count counts the table's rows.
func (p *Plan) Count(ctx context.Context) (int64, error) {
	var count row.Value
	err := p.read(ctx, source.Query{Columns: countColumn}, func(r row.Row) error {
		count, _ = r.Next()
		return nil
	})
	return count.Int, err
}

// Try runs the table's query for no rows, which shows a wrong where, a missing grant or a key that cannot be sorted.
func (p *Plan) Try(ctx context.Context) error {
	order := p.Key
	if p.Cursor >= 0 {
		order = p.CursorOrder()
	}
	return p.scanOnce(ctx, Scan{Where: "1 = 0", Order: order, Limit: 1}, func(Row) error { return nil })
}

// CursorOrder is the cursor, then the key.
func (p *Plan) CursorOrder() []int {
	return append([]int{p.Cursor}, slices.DeleteFunc(slices.Clone(p.Key), func(i int) bool { return i == p.Cursor })...)
}
