package config_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
)

func TestURLAndObjectFormsAgree(t *testing.T) {
	t.Setenv("CLOUDFLARE_API_BASE_URL", "")
	for want, forms := range map[config.Source][]string{
		{Kind: config.Postgres, URL: "postgres://u:p%40%2F%23%3F%25@db:5433/shop"}: {
			"'postgresql://u:p@/#?%@db:5433/shop'", "postgres://u:p%40%2F%23%3F%25@db:5433/shop",
			"{dialect: postgresql, host: db, port: 5433, user: u, password: 'p@/#?%', database: shop}",
			"{dialect: postgresql, connectionString: 'postgres://u:p%40%2F%23%3F%25@db:5433/shop'}",
		},
		{Kind: config.MySQL, URL: "mysql://u@db/shop"}: {"mariadb://u@db/shop", "{dialect: mysql, host: db, user: u, database: shop}"},
		{Kind: config.SQLite, URL: "/a b/#c?.db"}:      {"'sqlite:/a b/#c?.db'", "'sqlite:///a b/#c?.db'"},
		{Kind: config.Turso, URL: "https://db.example/v2/pipeline", Token: "t"}: {
			"libsql://db.example?authToken=t", "{dialect: sqlite, provider: turso, uri: 'libsql://db.example', token: t}",
		},
		{Kind: config.Turso, URL: "http://db:8080/v2/pipeline"}: {"libsql://db:8080?tls=0"},
		{Kind: config.D1, URL: "https://api.cloudflare.com/client/v4/accounts/a/d1/database/b/raw", Token: "t"}: {
			"d1://a/b?token=t", "{dialect: sqlite, provider: cloudflare-d1, accountId: a, databaseId: b, apiKey: t}",
		},
		{Kind: config.Starbase, URL: "https://db.example/query/raw", Token: "t"}: {
			"starbase+https://db.example/?token=t", "{provider: starbase, uri: 'https://db.example', apiKey: t}",
			"{dialect: sqlite, provider: starbase, token: 'https://db.example/query', apiKey: t}",
		},
		{Kind: config.Hyperdrive, URL: "https://db.example/query/raw?source=hyperdrive", Token: "t"}: {"starbase+https://db.example?source=hyperdrive&token=t"},
	} {
		for _, form := range forms {
			c, err := load(t, "source: "+form)
			require.NoError(t, err, form)
			require.Equal(t, want, c.Sources["default"], form)
		}
	}
}

func FuzzErrorsNeverRepeatAURL(f *testing.F) {
	for _, seed := range []string{"postgres://u:%s@[::1", "mysql://u:%s@a b/", "d1://a?token=%s", "libsql://h?%s=1", "starbase+https://%s:x", "%s://", "sqlite:"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		source, err := config.ParseSource(strings.ReplaceAll(text, "%s", secret))
		if err != nil {
			require.NotContains(t, err.Error(), secret)
		} else {
			require.NotEmpty(t, source.URL)
		}
	})
}

func FuzzPasswordsSurvive(f *testing.F) {
	for _, seed := range []string{"p@ss", "a/b?c#d", "100%", "1234/x", "é :&=+", "@@", "[::1]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, password string) {
		forms := []string{url.UserPassword("u", password).String()}
		// Typed as it is, a password is ambiguous if it holds an escape, or what looks like options.
		if !strings.Contains(password, "=") && (!strings.Contains(password, "%") || strings.HasSuffix(password, "%")) {
			forms = append(forms, "u:"+password)
		}
		for _, login := range forms {
			source, err := config.ParseSource("postgres://" + login + "@db:5432/shop?sslmode=require")
			require.NoError(t, err)
			u, err := url.Parse(source.URL)
			require.NoError(t, err)
			got, _ := u.User.Password()
			require.Equal(t, []string{password, "db:5432"}, []string{got, u.Host})
		}
	})
}
