package pull

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"
)

// A damaged position must be refused when it is read, as what uses it trusts its form.
func FuzzPositions(f *testing.F) {
	for _, seed := range []string{
		`{}`, `{"marks":[{"value":"AQI="}],"settled":true,"pass":{"ripe":0,"window":{"segments":[-1,0,1],"after":"AQIBBA=="}}}`,
		`{"pass":{"ripe":-1,"ranges":{"after":"A/8="}}}`, `{"settled":true}`, `{"pass":{"ripe":-1}}`, `{"newest":[{"cursor":"Ag=="}]}`,
		`{"pass":{"ripe":3,"window":{"segments":[9]}}}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		at, err := parseCheckpoint(stored)
		if err != nil {
			return
		}
		for _, values := range at.rows() {
			require.NotPanics(t, func() { values.Values() })
		}
		written, err := json.Marshal(at)
		if err == nil {
			_, err = parseCheckpoint(written)
			require.NoError(t, err)
		}
	})
}
