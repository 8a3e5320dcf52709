package sqlite_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

func TestDefinitionsEndOnlyAtTheirOwnCommas(t *testing.T) {
	require.Equal(t, []string{`"a,""(" decimal(8, 2)`, "[b)] /* , */ DEFAULT 'it''s, so'", "`c,` -- ,)\n", "PRIMARY KEY (a, b)"},
		sqlite.Definitions(`CREATE TABLE "t(" ("a,""(" decimal(8, 2), [b)] /* , */ DEFAULT 'it''s, so', `+"`c,` -- ,)\n, PRIMARY KEY (a, b)) STRICT"))
}
