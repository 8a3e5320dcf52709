package pull

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source/reader"
)

func groupOf(hashes ...uint64) (group reader.Group) {
	for _, hash := range hashes {
		group.Add(hash)
		group.Fingerprints = append(group.Fingerprints, reader.FingerprintOf(hash))
	}
	return group
}

func TestAPatchDropsWhatIsGoneAndWantsWhatIsNew(t *testing.T) {
	draft := draftPatch([]uint64{4, 5, 6}, groupOf(66, 4))
	require.Equal(t, []uint64{5, 6}, draft.dropped)
	require.Equal(t, []reader.Fingerprint{66}, draft.wanted)
	require.NotEqual(t, draft.goal, draft.reached, "the row has not arrived yet")
	draft.reached.Add(66)
	require.Equal(t, draft.goal, draft.reached)
}

func TestAChangeThatKeepsTheFingerprintNeverReachesTheDigest(t *testing.T) {
	draft := draftPatch([]uint64{4, 5}, groupOf(4, 5+1<<40))
	require.Empty(t, draft.wanted)
	require.NotEqual(t, draft.goal, draft.reached)
}
