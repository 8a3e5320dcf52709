package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// trackerDatabase has 1,000 accounts with a million rows in six tables. Each account's rows lie all over each table, users are
// shared, and no foreign key has an index.
func trackerDatabase(b *bench) *testbed.Database {
	db := countedDatabase(b)
	db.Exec(fmt.Sprintf(`CREATE TABLE accounts AS SELECT n AS id, md5(n::text) AS name FROM generate_series(1, 1000) n;
		CREATE TABLE users AS SELECT n AS id, md5(n::text) || '@example.com' AS email FROM generate_series(1, 10000) n;
		CREATE TABLE memberships AS SELECT n AS id, 1 + n %% 1000 AS account_id, 1 + n * 7 %% 10000 AS user_id FROM generate_series(1, 19000) n;
		CREATE TABLE projects AS SELECT n AS id, 1 + n %% 1000 AS account_id, md5(n::text) AS name FROM generate_series(1, 20000) n;
		CREATE TABLE issues AS SELECT n AS id, 1 + n %% 20000 AS project_id, 1 + n * 7 %% 10000 AS user_id, md5(n::text) AS title,
			to_timestamp(1735689600 + n) AS created_at FROM generate_series(1, %[1]d) n;
		CREATE TABLE comments AS SELECT n AS id, 1 + n %% %[1]d AS issue_id, 1 + n * 7 %% 10000 AS user_id, repeat(md5(n::text), 3) AS body,
			to_timestamp(1735689600 + n) AS created_at FROM generate_series(1, %[2]d) n`, *million/5, *million*3/4))
	for _, table := range []string{"accounts", "users", "memberships", "projects", "issues", "comments"} {
		db.Exec("ALTER TABLE " + table + " ADD PRIMARY KEY (id)")
	}
	for _, key := range [][2]string{
		{"memberships", "account"}, {"memberships", "user"}, {"projects", "account"},
		{"issues", "project"}, {"issues", "user"}, {"comments", "issue"}, {"comments", "user"},
	} {
		db.Exec(fmt.Sprintf("ALTER TABLE %s ALTER %[2]s_id SET NOT NULL, ADD FOREIGN KEY (%[2]s_id) REFERENCES %[2]ss", key[0], key[1]))
	}
	db.Exec("VACUUM ANALYZE")
	return db
}

func eachTenant(b *bench) {
	cutTenants(b, "6 tables", trackerDatabase(b), "tenants: {table: accounts, referenced: [users]}")
	cutTenants(b, "120 tables", tenantsDatabase(b), "tenants: {table: accounts}")
}

func cutTenants(b *bench, schema string, db *testbed.Database, settings string) {
	x := replicaOf(b, db.URL, settings)
	x.Run("sync")
	costs := compare(
		func(b *bench) cost { return timeCommand(b, x, "export", "whole.db") },
		func(b *bench) cost {
			require.NoError(b, os.RemoveAll(filepath.Join(x.Dir, "each")))
			return timeCommand(b, x, "export", "--each", "each")
		},
		func(b *bench) cost { return timeCommand(b, x, "export", "--each", "each") },
	)
	whole := costs[0]
	figure("One whole export, "+schema, "%s, %d MiB", whole, whole.peakMiB)
	for i, name := range []string{"1,000 tenants' files", "The same, unchanged"} {
		each := costs[1+i]
		figure(name, "%s, %s of the whole export, %d MiB", each, each.ratioTo(whole), each.peakMiB)
	}
	s := x.Serve()
	s.AwaitReady()
	var waits []time.Duration
	for id := 1; id <= 50; id++ {
		began := time.Now()
		status, _ := s.Call(fmt.Sprint("GET /replicate/tenants/", id), "")
		require.Equal(b, http.StatusOK, status)
		waits = append(waits, time.Since(began))
	}
	figure("One tenant's file over HTTP", "%s", spread(waits))
}
