package main_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestAWarningOfStatusReachesTheLogOnceAndExport(t *testing.T) {
	db, x := shop(t, "")
	db.Exec("CREATE TABLE card (number numeric PRIMARY KEY)", "INSERT INTO card VALUES (1e30 + 1)", "CREATE VIEW names AS SELECT name FROM item")
	const ofRecord, ofServer = "holds long decimals", "views are left out"
	x.Run("sync")
	require.Regexp(t, `table "card": .*`+ofRecord, x.Run("export", "alone.db"))

	s := x.Serve()
	testbed.Wait(t, "both warnings", func() bool { return strings.Contains(s.Output(), ofRecord) && strings.Contains(s.Output(), ofServer) })
	s.Sync()
	require.Regexp(t, "(?s)"+ofServer+".*"+ofRecord, x.Run("export", "served.db"))
	x.Run("pause", "item")
	require.Regexp(t, `"item" lags by .* is paused`, x.Run("export", "served.db"))
	require.Zero(t, s.Stop(syscall.SIGTERM))
	require.Equal(t, 1, strings.Count(s.Output(), ofRecord), s.Output())
	require.Equal(t, 1, strings.Count(s.Output(), ofServer), s.Output())
}

func TestRemovingATableThatTheConfigListsSaysThatItComesBack(t *testing.T) {
	_, x := shop(t, "tables: [item]")
	const comesBack = "replicates it again while the config"
	x.Run("sync")
	require.Contains(t, x.Run("remove", "item", "--drop"), comesBack)

	s := x.Serve()
	s.AwaitReady()
	require.Contains(t, s.Output(), "was removed, and is replicated again")
	require.Contains(t, s.Do("DELETE /replicate/tables/item", ""), comesBack)
	require.Contains(t, s.Do("GET /replicate/status", ""), comesBack)
	testbed.Wait(t, "the log", func() bool { return strings.Contains(s.Output(), comesBack) })
}

func TestAQuerysArgumentThatIsANumberComparesAsOne(t *testing.T) {
	_, x := shop(t, "")
	x.Run("sync")
	require.Equal(t, "a  b     c\n1  text  real\n", x.Run("query", "SELECT sum(id) > ? AS a, typeof(?) AS b, typeof(?) AS c FROM item", "5", "007", "2.5"))
}

func TestACommandRefusesAServerThatReadsAnotherSource(t *testing.T) {
	db, x := shop(t, "")
	x.Serve().AwaitReady()
	testbed.Wait(t, "the server to announce itself", func() bool {
		_, err := os.Stat(x.Path("server.json"))
		return err == nil
	})
	x.Run("sync", "--source", db.URL)
	other := testbed.Postgres(t).URL
	for _, command := range []string{"sync", "verify"} {
		require.Contains(t, x.Exits(2, command, "--source", other), "another source")
	}
}
