package postgres

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// width_bucket is a binary search that costs next to nothing to parse and plan. Its buckets include their low bound, where
// ranges include their high one, so it serves the types in which each value has a next.

func isUUID(column source.Column) bool { return column.Type == "uuid" }

func nextValue(column source.Column, v row.Value) (next string, exists bool) {
	if column.Format.Kind == source.Integer {
		return strconv.FormatInt(v.Int+1, 10), v.Class == row.Integer && v.Int < math.MaxInt64
	}
	if !isUUID(column) {
		return "", false
	}
	// PostgreSQL orders uuids by their bytes.
	id, err := uuid.ParseBytes(v.Bytes)
	for i := range slices.Backward(id[:]) {
		id[i]++
		if id[i] != 0 {
			return id.String(), err == nil
		}
	}
	return "", false
}

func shortBucket(column source.Column, bounds []string, labels []int) string {
	as := "int8"
	if isUUID(column) {
		as = "uuid"
	}
	place := fmt.Sprintf("width_bucket((%s)::%s, '{%s}'::%[2]s[])", column.Order, as, strings.Join(bounds, ","))
	texts := make([]string, len(labels))
	inPlace := true
	for i, label := range labels {
		texts[i] = strconv.Itoa(label)
		inPlace = inPlace && label == i
	}
	if inPlace {
		return place
	}
	return fmt.Sprintf("('[0:%d]={%s}'::int4[])[%s]", len(bounds), strings.Join(texts, ","), place)
}
