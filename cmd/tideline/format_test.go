package main_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestAnUpgradeOfTheFormatSurvivesAKill(t *testing.T) {
	t.Parallel()
	x := testbed.NewTideline(t, "")
	require.NoError(t, os.Mkdir(x.Path(""), 0o750))
	testbed.Unpack(t, filepath.Join(testbed.Root(), "internal/replica/testdata/format-2-mariadb.db.gz"), x.Path("replica.db"))
	file := testbed.OpenFile(t, x.Path("replica.db"))
	file.Exec("PRAGMA journal_mode = WAL", `WITH RECURSIVE more(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM more WHERE i < 1000)
		INSERT INTO member SELECT at, n + 1000 * i, rate, cents, price, seen FROM more, member`, "PRAGMA wal_checkpoint(TRUNCATE)")
	const state = "SELECT user_version, count(*), min(length(seen)), (SELECT min(length(seen)) FROM mirror) FROM member, pragma_user_version"
	before := x.Rows(state)
	require.Equal(t, "[[2,299299,10,10]]", before)

	upgrading := testbed.Start(t, x.Command("status"), os.Kill, func() bool {
		log, err := os.Stat(x.Path("replica.db-wal"))
		return err == nil && log.Size() > 1<<20
	})
	upgrading.Stop(os.Kill)
	// The kill may have come just after the commit.
	const after = "[[3,299299,15,15]]"
	require.Contains(t, []string{before, after}, x.Rows(state))

	require.Contains(t, x.Exits(1, "export", "before.db"), `"half" does not have a whole first copy`)
	x.Run("status")
	require.Equal(t, after, x.Rows(state))
}
