package sqlite

import (
	"context"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/row"
)

func withPooled(t *testing.T, do func(*Conn)) {
	path := filepath.Join(t.TempDir(), "file")
	writer, err := Open(path, ReadWrite)
	require.NoError(t, err)
	defer writer.Close()
	require.NoError(t, writer.Exec("CREATE TABLE t (v)"))
	pool := NewPool(path, 1)
	defer pool.CloseIdle()
	require.NoError(t, pool.Use(context.Background(), func(conn *Conn) error {
		do(conn)
		return nil
	}))
}

func TestAHubHashesARowAsAReplicaWould(t *testing.T) {
	long := strings.Repeat("long", hashBufferBytes)
	withPooled(t, func(conn *Conn) {
		for _, values := range [][]any{
			{nil}, {""}, {[]byte{}}, {1}, {1.0}, {"1"}, {[]byte("1")}, {int64(math.MinInt64), math.Inf(1)},
			{"a\x00b", "\xff"}, {1, long, nil, []byte(long), 2},
		} {
			hash, err := conn.Int("SELECT "+HashFunction+"(?"+strings.Repeat(", ?", len(values)-1)+")", values...)
			require.NoError(t, err)
			require.Equal(t, xxh3.Hash(row.Of(values...)), uint64(hash), "%.20v", values)
		}
	})
}

func TestTheSumOfHashesWrapsAround(t *testing.T) {
	withPooled(t, func(conn *Conn) {
		sums, err := conn.Strings("SELECT " + SumFunction + "(value) FROM json_each('[9223372036854775807, 2]') UNION ALL SELECT " + SumFunction + "(v) FROM t")
		require.NoError(t, err)
		require.Equal(t, []string{"-9223372036854775807", "NULL"}, sums)
	})
}
