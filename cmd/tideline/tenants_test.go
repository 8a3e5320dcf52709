package main_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestTheManualsRecipeForEachCustomer(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	createCustomers(db)
	blocks := recipe(t, "A file for each customer")
	x := testbed.NewTideline(t, blocks[0])
	require.Contains(t, runScript(t, x, db.URL, blocks[1]), "2 written, 0 unchanged, 0 removed")
	x.Env = append(x.Env, "DATABASE_URL="+db.URL)
	require.Contains(t, x.Exits(1, "export", "--tenant", "", "all.db"), "no such tenant")
	x.Exits(2, "export", "--each", "out", "--tenant", "7")
	x.Exits(2, "export", "--each", "tideline-data")

	s := x.Serve()
	s.AwaitReady()
	get := func(etag string) testbed.Reply {
		request, err := http.NewRequest(http.MethodGet, s.URL+"/replicate/tenants/7", nil)
		require.NoError(t, err)
		request.Header.Set("Authorization", "Bearer "+testbed.AdminToken)
		request.Header.Set("If-None-Match", etag)
		return testbed.Send(t, request)
	}
	first := get("")
	exported, err := os.ReadFile(filepath.Join(x.Dir, "customers", "7.db"))
	require.NoError(t, err)
	require.Equal(t, string(exported), first.Body)
	for _, change := range []struct{ user, status int }{{3, http.StatusNotModified}, {1, http.StatusOK}} {
		db.Exec(fmt.Sprint("UPDATE users SET name = 'new' WHERE id = ", change.user))
		s.Sync()
		require.Equal(t, change.status, get(first.Header.Get("ETag")).Status)
	}
	s.Refuses("GET /replicate/tenants/..%2F7", "", http.StatusNotFound, "no such tenant")
}
