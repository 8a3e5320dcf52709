package main_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestManyTablesAreCopiedOverASlowLink(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	var counts []string
	for i := range 120 {
		db.Exec(fmt.Sprintf("CREATE TABLE t%d (id int PRIMARY KEY); INSERT INTO t%[1]d SELECT generate_series(1, 100)", i))
		counts = append(counts, fmt.Sprintf("(SELECT count(*) FROM t%d)", i))
	}
	link := testbed.NewProxy(t, db.Port)
	link.Delay = 40 * time.Millisecond
	x := testbed.NewTideline(t, "")
	sync := testbed.Start(t, x.Command("sync", "--source", db.Via(link.Port)), os.Kill, func() bool { return true })
	testbed.Wait(t, "sync to end", func() bool {
		select {
		case <-sync.Exited:
			return true
		default:
			return false
		}
	})
	require.Zero(t, sync.ProcessState.ExitCode(), sync.Output())
	require.Equal(t, "[[12000]]", x.Rows("SELECT "+strings.Join(counts, " + ")))
}
