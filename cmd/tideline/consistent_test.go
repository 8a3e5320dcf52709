package main_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestPgbenchIsNeverTornThroughKills(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	testbed.Run(t, db.Pgbench(t, "-i", "-q"))
	testbed.Start(t, db.Pgbench(t, "-n", "-R", "100", "-T", "600"), syscall.SIGKILL, func() bool { return true })
	x := testbed.NewTideline(t, fmt.Sprintf("{source: %q, interval: 200ms}", db.URL))
	x.Run("sync")
	dump := filepath.Join(testbed.Dir(t), "dump.db")
	x.Run("export", dump)
	require.Equal(t, "1", testbed.OpenFile(t, dump).Exec(testbed.PgbenchAgrees)[0][0])

	transfers := 0
	// advanced fails the test on a torn read, or one that has gone back.
	advanced := func() bool {
		agrees, count, _ := strings.Cut(strings.Trim(x.Rows(testbed.PgbenchAgrees), "[]"), ",")
		require.Equal(t, "1", agrees)
		now, err := strconv.Atoi(count)
		require.NoError(t, err)
		require.GreaterOrEqual(t, now, transfers)
		before := transfers
		transfers = now
		return now > before
	}
	for kill := range 3 {
		s := x.Serve()
		testbed.Wait(t, "a round", advanced)
		testbed.Wait(t, "another round", advanced)
		if kill == 1 {
			x.Run("resync", "pgbench_accounts")
		}
		s.Stop(os.Kill)
		advanced()
	}
	require.Contains(t, x.Run("sync", "pgbench_tellers"), "stands at")
	require.True(t, advanced())
	x.Run("sync", "--consistent", "--table", "pgbench_tellers")
	require.True(t, advanced())

	x.Serve("--consistent=false")
	require.Contains(t, x.Exits(2, "sync", "--consistent"), "does not keep")
}
