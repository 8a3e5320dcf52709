package reader

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Digest stands for a set of rows.
type Digest struct {
	Rows int64  `json:"rows"`
	Sum  uint64 `json:"sum"`
}

// Add counts in one row's hash.
func (d *Digest) Add(hash uint64) { d.Merge(Digest{1, hash}) }

// Remove takes one row's hash out.
func (d *Digest) Remove(hash uint64) { d.Merge(Digest{-1, -hash}) }

// Merge counts in another set.
func (d *Digest) Merge(other Digest) {
	d.Rows += other.Rows
	d.Sum += other.Sum
}

// Fingerprint is the low end of a row's hash. It is short enough to send for rows that have not changed, and so
// short that it proves nothing.
type Fingerprint uint32

const fingerprintMask = 1<<24 - 1

// FingerprintOf shortens a hash.
func FingerprintOf(hash uint64) Fingerprint { return Fingerprint(hash & fingerprintMask) }

// Group is the rows of one bucket.
type Group struct {
	Bucket int
	Digest
	// Fingerprints are in no order. The source may cut the list short.
	Fingerprints []Fingerprint
}

// HashesAtSource reports whether the source can compare rows without sending them.
func (r *Reader) HashesAtSource() bool { return r.hash != "" }

// Digests sums up the selected rows by bucket. A source that can hash sends no rows for it.
func (r *Reader) Digests(ctx context.Context, where, bucket string, order []int) (map[int]Digest, error) {
	digests := map[int]Digest{}
	if r.HashesAtSource() {
		groups := r.groups(where, bucket, false)
		return digests, r.readGroupsAtOnce(ctx, groups, func(group Group) error {
			digests[group.Bucket] = group.Digest
			return nil
		})
	}
	return digests, r.Scan(ctx, Scan{Where: where, Order: order, Bucket: bucket}, func(found Row) error {
		digest := digests[found.Bucket]
		digest.Add(found.Hash)
		digests[found.Bucket] = digest
		return nil
	})
}

// maxGathered is how many lists of fingerprints may be sent as one value.
const maxGathered = 512

// Fingerprints is Digests with each row's fingerprint, for up to the given number of buckets. The source must hash.
func (r *Reader) Fingerprints(ctx context.Context, where, bucket string, buckets int, each func(Group) error) error {
	groups := r.groups(where, bucket, true)
	if buckets > maxGathered {
		return r.readGroups(ctx, groups, each)
	}
	return r.readGroupsAtOnce(ctx, groups, each)
}

// HasFingerprint is a condition for the rows with any of the given fingerprints.
func (r *Reader) HasFingerprint(wanted []Fingerprint) string {
	var list []byte
	for _, one := range wanted {
		list = strconv.AppendUint(append(list, ','), uint64(one), 10)
	}
	return r.Dialect.OneOf(fingerprint(r.hash), string(list[1:]))
}

func fingerprint(hash string) string { return fmt.Sprintf("(%s & %d)", hash, fingerprintMask) }

func (r *Reader) sum(hash string) string { return cmp.Or(r.Dialect.Sum, "sum") + "(" + hash + ")" }

// groups is a FROM clause with a row for each bucket. groupLine writes such a row as numbers with blanks between.
func (r *Reader) groups(where, bucket string, withFingerprints bool) string {
	query := source.Query{From: r.from, Where: source.And(r.filter, where)}
	hash := r.hash
	if r.Dialect.Unmerged != "" && (withFingerprints || r.Dialect.SortsToGroup) {
		query = source.Query{From: "(" + query.SQL(bucket+" AS b, "+hash+" AS h") + r.Dialect.Unmerged + ") t"}
		bucket = "t.b"
		hash = "t.h"
	}
	fingerprints := "''"
	if withFingerprints {
		fingerprints = r.Dialect.Gather("concat(' ', " + fingerprint(hash) + ")")
	}
	query.GroupBy = "1"
	return "(" + query.SQL(fmt.Sprintf("%s AS b, count(*) AS n, %s AS s, %s AS f", bucket, r.sum(hash), fingerprints)) + ") g"
}

const groupLine = "concat(coalesce(g.b, 0), ' ', g.n, ' ', g.s, g.f, ';')"

// readGroupsAtOnce has the source join all groups into one value, since each row that it sends has a price of its own.
func (r *Reader) readGroupsAtOnce(ctx context.Context, groups string, each func(Group) error) error {
	var count int64
	var lines string
	query := source.Query{From: groups, Columns: slices.Concat(countColumn, textColumn(r.Dialect.Gather(groupLine)))}
	err := r.read(ctx, query, func(result row.Row) error {
		values := result.Values()
		count = values[0].Int
		lines = string(values[1].Bytes)
		return nil
	})
	if err != nil {
		return err
	}
	// MySQL cuts a long value short, and only warns.
	if int64(strings.Count(lines, ";")) != count {
		return r.readGroups(ctx, groups, each)
	}
	return parseGroups(lines, each)
}

func (r *Reader) readGroups(ctx context.Context, groups string, each func(Group) error) error {
	return r.read(ctx, source.Query{From: groups, Columns: textColumn(groupLine)}, func(result row.Row) error {
		return parseGroups(result.Values()[0].String(), each)
	})
}

func textColumn(expr string) []source.Column {
	return []source.Column{source.Computed(expr, source.Text)}
}

func parseGroups(lines string, each func(Group) error) error {
	for line := range strings.FieldsFuncSeq(lines, func(r rune) bool { return r == ';' }) {
		group, err := parseGroup(line)
		if err == nil {
			err = each(group)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var (
	errBadDigest = errors.New("the source sent a digest that is not a number")
	low64        = new(big.Int).SetUint64(1<<64 - 1)
)

func parseGroup(line string) (Group, error) {
	fields := strings.Fields(line)
	if len(fields) < 3 {
		return Group{}, errBadDigest
	}
	bucket, errBucket := strconv.Atoi(fields[0])
	rows, errRows := strconv.ParseInt(fields[1], 10, 64)
	sum, isNumber := new(big.Int).SetString(fields[2], 10)
	if errBucket != nil || errRows != nil || !isNumber {
		return Group{}, errBadDigest
	}
	group := Group{Bucket: bucket, Digest: Digest{Rows: rows, Sum: sum.And(sum, low64).Uint64()}}
	for _, field := range fields[3:] {
		fingerprint, err := strconv.ParseUint(field, 10, 32)
		if err != nil {
			return Group{}, errBadDigest
		}
		group.Fingerprints = append(group.Fingerprints, Fingerprint(fingerprint))
	}
	return group, nil
}
