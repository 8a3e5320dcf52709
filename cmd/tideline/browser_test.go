package main_test

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestDashboardAndWebUIInABrowser(t *testing.T) {
	db, x := shop(t, `tables: [item, "<img src=x>", {table: item, destTable: broken, columns: ["<b>nope</b>"]}]`)
	db.Exec(`CREATE TABLE "<img src=x>" AS SELECT 9007199254740993 AS "<u>n</u>", '<script>alert(1)</script>' AS v`)
	s := x.Serve()
	s.AwaitRows("SELECT count(*) FROM item", "[[3]]")
	testbed.Run(t, exec.Command(testbed.Find(t, "node"), "testdata/browser.js", testbed.Find(t, "chromium"), s.URL, s.Token))
	require.Equal(t, "[[2],[3]]", s.Rows("SELECT id FROM added ORDER BY 1"))
}
