package catalog_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/test/harness"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestATableThatIsAddedByNameShowsNothingThatTheConfigKeepsOut(t *testing.T) {
	t.Parallel()
	db := testbed.Postgres(t)
	db.Exec(`CREATE TABLE base (id int); CREATE TABLE vault () INHERITS (base); CREATE TABLE vault_old () INHERITS (vault);
		CREATE TABLE users (id int PRIMARY KEY, email text UNIQUE, ssn text); INSERT INTO users VALUES (1, 'real', 'real');
		CREATE TABLE invites (who text REFERENCES users (email)); INSERT INTO invites VALUES ('real');
		CREATE SCHEMA other; CREATE TABLE other.users AS SELECT 7 AS id; CREATE TABLE other_twin (id int); CREATE TABLE other.twin (id int)`)
	c := harness.Open(t, db.URL, `{exclude: [vault], tables: [other_twin, {table: users, excludeColumns: [ssn], mask: {email: "'masked' || id"}}]}`)
	c.Sync()
	add := func(name string) error {
		_, err := c.AddByName(ctx, name)
		return err
	}
	for name, reason := range map[string]string{"vault": "under exclude", "base": "shares its rows", "vault_old": "shares its rows", "other.twin": "would be one table"} {
		require.ErrorContains(t, add(name), reason, name)
	}
	db.Exec("CREATE TABLE backup AS TABLE users")
	require.NoError(t, add("backup"))
	require.NoError(t, add("other.users"))
	c.Sync()
	c.Expect("SELECT * FROM backup, other_users", "[[1,7]]")

	require.NoError(t, c.Engine.Control(ctx, "users", catalog.Remove))
	require.ErrorContains(t, add("invites"), "has restricted columns")
}
