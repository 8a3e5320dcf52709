package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestEachCommandOfPostgresIsTriedOrHasAReason(t *testing.T) {
	db := testbed.Postgres(t)
	help := exec.Command(testbed.Find(t, "psql"), "-X", "-P", "pager=off", "-c", `\h`, db.URL)
	_, list, _ := strings.Cut(testbed.Run(t, help), "\n")
	assertTriedOrLeftOut(t, postgres, regexp.MustCompile(`\s{2,}`).Split(strings.TrimSpace(list), -1))
}

func TestEachStatementOfMySQLIsTriedOrHasAReason(t *testing.T) {
	db := testbed.MySQL57(t)
	topics := db.Exec(`SELECT t.name FROM mysql.help_topic t JOIN mysql.help_category c USING (help_category_id)
		WHERE c.name REGEXP 'Administration|Data Definition|Data Manipulation|Transactions|Account|Table Maintenance|Utility'`)
	assertTriedOrLeftOut(t, mysql, slices.Concat(topics...))
}

func assertTriedOrLeftOut(t *testing.T, k kind, commands []string) {
	require.Greater(t, len(commands), 100)
	// The statements that make a world are in the source files too.
	var code []byte
	files, _ := filepath.Glob("*.go")
	for _, file := range slices.DeleteFunc(files, func(name string) bool { return strings.HasPrefix(name, "left_out") }) {
		if !strings.Contains(file, map[kind]string{postgres: "mysql", mysql: "postgres"}[k]) {
			text, err := os.ReadFile(file)
			require.NoError(t, err)
			code = append(code, text...)
		}
	}
	for _, command := range commands {
		tried := regexp.MustCompile("(?m)(^\t*|[`\"])" + command + `\b`).Match(code)
		assert.True(t, tried || hasReason(k, command), "no action does %s, and left_out.go has no reason for that", command)
	}
}

func hasReason(k kind, command string) bool {
	for _, entries := range leftOut[k] {
		for _, entry := range entries {
			if prefix, isPattern := strings.CutSuffix(entry, "*"); entry == command || isPattern && strings.HasPrefix(command, prefix) {
				return true
			}
		}
	}
	return false
}
