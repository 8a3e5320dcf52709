package config

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFrameworksStringsAreUnderstood(t *testing.T) {
	for text, want := range map[string]Source{
		"postgresql+asyncpg://u@db/shop":                {Kind: Postgres, URL: "postgres://u@db/shop"},
		"turso://shop.turso.io":                         {Kind: Turso, URL: "https://shop.turso.io/v2/pipeline"},
		"trilogy://u@db/shop":                           {Kind: MySQL, URL: "mysql://u@db/shop"},
		"jdbc:postgresql://db/s?password=a+@&ssl=true":  {Kind: Postgres, URL: "postgres://db/s?password=a%20@&ssl=true&sslmode=verify-full"},
		"jdbc:postgresql://db?ssl=true&sslmode=require": {Kind: Postgres, URL: "postgres://db?ssl=true&sslmode=require"},
		"jdbc:mariadb://db/s?useSsl=true":               {Kind: MySQL, URL: "mysql://db/s?useSsl=true&sslmode=verify-full"},
		`host = db password='a \'b&' dbname=s`:          {Kind: Postgres, URL: "postgres:///?host=db&password=a%20%27b%26&dbname=s"},
		"file:./dev.db?connection_limit=1":              {Kind: SQLite, URL: "./dev.db"},
		"sqlite+pysqlite:///dev.db":                     {Kind: SQLite, URL: "dev.db"},
		"jdbc:sqlite:/data/dev.db":                      {Kind: SQLite, URL: "/data/dev.db"},
	} {
		got, err := ParseSource(text)
		require.NoError(t, err, text)
		require.Equal(t, want.Kind, got.Kind, text)
		require.Equal(t, want.URL, got.URL)
	}
	for _, text := range []string{"host=db;password=hush", "host=db password='hush", "host=db hush", "prisma://db?api_key=hush"} {
		_, err := ParseSource(text)
		require.Error(t, err, text)
		require.NotContains(t, err.Error(), "hush")
	}
}

func TestOuterbasesKeyIsIgnored(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile(DefaultFile, []byte("source: {dialect: sqlite, database: a.db, outerbaseApiKey: hush}"), 0o600))
	c, err := Load(DefaultFile, Overrides{})
	require.NoError(t, err)
	require.Equal(t, Source{Kind: SQLite, URL: "a.db"}, c.Sources["default"])
}

func TestAURLAtHandIsMentionedButNotShown(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("DATABASE_URL", "")
	require.NotRegexp(t, "DATABASE_URL|env", noSourceError(DefaultFile).Error())

	require.NoError(t, os.WriteFile(".env", []byte("A=1\nDATABASE_URL=hush\n"), 0o600))
	require.ErrorContains(t, noSourceError(DefaultFile), ".env sets DATABASE_URL")
	require.NotContains(t, noSourceError(DefaultFile).Error(), "hush")

	t.Setenv("DATABASE_URL", "hush")
	require.ErrorContains(t, noSourceError(DefaultFile), "DATABASE_URL is set")
	require.NotContains(t, noSourceError(DefaultFile).Error(), "hush")
}
