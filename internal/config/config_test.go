package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/tideline-sync/tideline/internal/config"
)

const secret = "hush-hush"

const clean = `source: postgres://reader:hush-hush@db/shop
sourceId: shop
interval: 30s
tables:
  - table: Straßen
    cursorColumn: updated_at
    primaryKey: [id]
    pageSize: 1000
`

func load(t *testing.T, text string) (*config.Config, error) {
	path := filepath.Join(t.TempDir(), "tideline.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return config.Load(path, config.Overrides{})
}

func TestEveryWayToSaveAFileGivesOneResult(t *testing.T) {
	want, err := load(t, clean)
	require.NoError(t, err)
	require.Equal(t, 30*time.Second, want.Defaults.Interval.Or(0))
	require.Equal(t, []config.Table{{
		SourceTable: "Straßen", DestTable: "Straßen", CursorColumn: "updated_at", PrimaryKey: []string{"id"}, Timing: config.Timing{PageSize: 1000},
	}}, want.Tables)

	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, mark).NewEncoder().String(clean)
		require.NoError(t, err)
		return text
	}
	t.Setenv("DB_PASSWORD", secret)
	for name, text := range map[string]string{
		"byte-order mark":  "\ufeff" + clean,
		"UTF-16":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16, big":      utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16, unmarked": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"CRLF":             strings.ReplaceAll(clean, "\n", "\r\n"),
		"snake case":       strings.NewReplacer("sourceId", "source_id", "cursorColumn", "cursor_column", "pageSize", "page_size").Replace(clean),
		"plain forms":      strings.NewReplacer("30s", "30", "[id]", "id", "1000", `"1000"`).Replace(clean),
		"document marks":   "---\n" + clean + "---\n",
		"variables":        strings.NewReplacer(secret, "${DB_PASSWORD}", "30s", "${NO_SUCH_VARIABLE:-30s}").Replace(clean),
		"JSON with tabs": "{\n\t\"source\": \"postgres://reader:hush-hush@db/shop\", \"sourceId\": \"shop\", \"interval\": 30,\n" +
			"\t\"tables\": [{\"table\": \"Stra\\u00dfen\", \"cursorColumn\": \"updated_at\", \"primaryKey\": \"id\", \"pageSize\": 1000}]}",
	} {
		got, err := load(t, text)
		require.NoError(t, err, name)
		require.Equal(t, want, got, name)
	}
}

func TestAVariableIsNeverParsed(t *testing.T) {
	const value = "a: b\ntables: [x] # ${HOME}"
	t.Setenv("FILTER", value)
	c, err := load(t, clean+"    where: ${FILTER} $${kept}")
	require.NoError(t, err)
	require.Equal(t, value+" ${kept}", c.Tables[0].Where)

	entry, err := config.ParseTable([]byte(`{"table": "${FILTER}"}`))
	require.NoError(t, err)
	require.Equal(t, "${FILTER}", entry.SourceTable, "a request cannot read the environment")
}

func TestMistakesAreNamed(t *testing.T) {
	names := func(n int) string {
		var all []string
		for i := range n {
			all = append(all, fmt.Sprint("n", i))
		}
		return "[" + strings.Join(all, ", ") + "]"
	}
	const source = "source: postgres://reader:hush-hush@db/shop\n"
	for text, pattern := range map[string]string{
		"":                                                     "no source is set",
		clean + "\u00a0 interval: 1s":                          "line 9: a no-break space",
		"source:\n  password: *hush-hush":                      "put it in quotes",
		"source: {password: a,hush-hush}":                      "line 1: .*has a comma",
		clean + "    cursorColum: x":                           `line 9: unknown key "cursorColum"; the nearest known one is "cursorColumn"`,
		clean + "    cursor_column: x":                         "line 9: .* already set on line 6",
		clean + "    where: ${NO_SUCH_VARIABLE}":               "line 9: .*NO_SUCH_VARIABLE is not set",
		clean + "    interval: soon":                           "line 9: .*not a duration",
		clean + "    interval: 0":                              "too short",
		clean + "    schedule: every day":                      "five cron fields",
		clean + "    timezone: Mars/Olympus":                   "not a time zone",
		clean + "schedule: '@daily'":                           "both interval and schedule",
		clean + "  - straßen":                                  `"Straßen" and "straßen" would be one table.*destTable`,
		clean + "  - _tideline_tables":                         "reserved",
		clean + "\tx: 1":                                       "indent with spaces",
		clean + "# caf\xe9":                                    "line 9: .*not UTF-8",
		clean + "pathPrefix: /query":                           "pathPrefix",
		clean + "hooks: {onSync: hush-hush}":                   "must be an http",
		source + "pageSize: 1,000":                             "not a number of rows",
		"source: ftp://reader:hush-hush@db":                    "not a source URL",
		"source:postgres://reader:hush-hush@db":                "key: value",
		"sources: {a: 'sqlite:a', b: 'sqlite:b'}\ntables: [t]": "which source",
		source + "tables: " + names(2001):                      "limit of 2,000",
		clean + "    columns: " + names(2001):                  "limit of 2,000 columns",
		clean + strings.Repeat("#", 1<<20):                     "limit of 1 MiB",
	} {
		_, err := load(t, text)
		require.True(t, config.IsError(err), "%.300s", text)
		require.Regexp(t, pattern, err.Error())
		require.NotContains(t, err.Error(), secret)
	}
}
