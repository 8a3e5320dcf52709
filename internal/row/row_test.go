package row_test

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
)

func TestTheStoredEncodingDoesNotChange(t *testing.T) {
	require.Equal(t, row.Row("\x00\x01\x03\x02\x00\x00\x00\x00\x00\x00\xf8\x3f\x03\x01a\x04\x01\xff"), row.Of(nil, -2, 1.5, "a", []byte{255}))
}

func FuzzValuesSurvive(f *testing.F) {
	f.Add(int64(math.MinInt64), math.Inf(-1), "\x00\"\xff", []byte{0, 255})
	f.Add(int64(1<<53+1), 5e-324, "", []byte{})
	f.Fuzz(func(t *testing.T, n int64, x float64, text string, blob []byte) {
		r := row.Of(n, x, text, blob, nil)
		v := r.Values()
		require.Equal(t, []any{n, math.Float64bits(x), text, string(blob), row.Null},
			[]any{v[0].Int, math.Float64bits(v[1].Real), string(v[2].Bytes), string(v[3].Bytes), v[4].Class})
		require.Equal(t, row.Of(blob, n), r.Pick(nil, []int{3, 0}))
		for _, value := range v {
			require.True(t, json.Valid(value.AppendJSON(nil)) || math.IsNaN(value.Real))
		}
	})
}
