package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
)

func TestTheEstimateWaitsForARealRate(t *testing.T) {
	p := &progress{starts: map[string]sample{}}
	at := func(second, rows int64) string {
		return p.describe("item", &status.CopyProgress{Rows: rows, Total: 1000, RowsPerSecond: 1}, time.Unix(second, 0))
	}
	require.Equal(t, "0 of about 1000 rows", at(0, 0))
	require.Equal(t, "100 of about 1000 rows", at(10, 100))
	require.Equal(t, "500 of about 1000 rows, 100 rows/s, 5s left", at(14, 500))
	require.Equal(t, "50 of about 1000 rows", at(15, 50), "a copy that starts again is measured again")
}
