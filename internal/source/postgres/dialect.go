package postgres

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

var dialect = source.Dialect{
	Literal:     literal,
	Seek:        seek,
	Hash:        hash,
	Gather:      func(expr string) string { return "string_agg(" + expr + ", '')" },
	OneOf:       oneOf,
	NextValue:   nextValue,
	ShortBucket: shortBucket,
	Version:     rowVersion,
	NewerThan:   newerThan,
	Mask:        mask,
	Refers:      refers,
	Quote:       quoteName,
	RowValues:   true,
	MaxSQL:      2 << 20,
	Lexicon:     source.Lexicon{Quotes: `'"`, Postgres: true},
}

var pagedDialect = func() source.Dialect {
	paged := dialect
	// Its bounds are so short that a batch's digests would outgrow a reply.
	paged.NextValue = nil
	paged.Paged = true
	paged.MaxSQL = 200 << 10
	return paged
}()

// rowVersion rests on this: one transaction leaves at most one version of a key in a table. The key must count, since
// VACUUM FULL and CLUSTER keep xmin and give a row's place to another. The place counts as transaction IDs come round again.
func rowVersion(key []source.Column) string {
	return "hashtidextended(t.ctid, hashoidextended(t.tableoid, " + keySeed(key) + ") # t.xmin::text::int8)"
}

// keySeed is 64 bits that stand for a key. An integer or a uuid is spared being written as text.
func keySeed(key []source.Column) string {
	switch {
	case len(key) > 1:
		return hash(key)
	case key[0].Format == source.Format{Kind: source.Integer}:
		return "coalesce(" + key[0].Expr + "::int8, 0)"
	case isUUID(key[0]):
		return "coalesce(uuid_hash_extended(" + key[0].Expr + ", 0), 0)"
	default:
		return hash(key)
	}
}

func hash(columns []source.Column) string {
	// ROW takes at most 1,664 values.
	var parts []string
	for some := range slices.Chunk(columns, 1000) {
		parts = append(parts, "ROW("+source.Exprs(some)+")::text")
	}
	return "hashtextextended((" + strings.Join(parts, " || ") + `) COLLATE "C", 0)`
}

func mask(column source.Column, expression string) string {
	return strings.Replace(column.Expr, "t."+quoteName(column.Name), "CAST("+expression+" AS "+column.MaskType+")", 1)
}

// oneOf is a join, which every version hashes. Before version 14, a list is searched from its start for each row.
func oneOf(expr, integers string) string {
	return expr + " IN (SELECT unnest('{" + integers + "}'::int8[]))"
}

func quoteName(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

var textEscapes = strings.NewReplacer(`\`, `\\`, `'`, `''`)

// quoteText means the same whatever standard_conforming_strings says.
func quoteText(text string) string { return "E'" + textEscapes.Replace(text) + "'" }

const standby = "standby "

// snapshot is txid_current_snapshot(): transactions below next are over, except those that are running.
type snapshot struct {
	oldest, next uint64
	running      []uint64
	// standby is set where the server does not list what is running.
	standby bool
}

func parseSnapshot(text string) snapshot {
	var s snapshot
	text, s.standby = strings.CutPrefix(text, standby)
	for i, digits := range strings.FieldsFunc(text, func(r rune) bool { return r == ':' || r == ',' }) {
		switch id, _ := strconv.ParseUint(digits, 10, 64); i {
		case 0:
			s.oldest = id
		case 1:
			s.next = id
		default:
			s.running = append(s.running, id)
		}
	}
	return s
}

// newerThan passes the row versions of every transaction that has ended between two snapshots. It takes all IDs
// from the lowest such one, because subtransactions write under higher IDs that no snapshot lists.
func newerThan(before, now string) string {
	then := parseSnapshot(before)
	current := parseSnapshot(now)
	lowest := then.next
	for _, id := range then.running {
		if current.standby || !slices.Contains(current.running, id) {
			lowest = min(lowest, id)
		}
	}
	if then.standby {
		lowest = then.oldest
	}
	switch {
	case lowest == current.next:
		return ""
	case lowest == 0 || lowest > current.next || current.next-lowest > 1<<30:
		// Rows carry only 32 bits of an ID, which cannot tell so wide a gap.
		return "true"
	}
	// IDs below 3 are special, and are skipped when the counter wraps.
	return fmt.Sprintf("age(t.xmin) BETWEEN 0 AND age('%d'::xid)", max(uint32(lowest), 3))
}
