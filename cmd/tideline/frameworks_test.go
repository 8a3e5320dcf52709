package main_test

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

const frameworks = "testdata/frameworks"

// answersOf runs a framework's queries on the database at a URL, and returns the answers by name.
func answersOf(t *testing.T, reader, url, dialect string) (answers map[string]any) {
	// Debian's packages are there for its own interpreters.
	program := exec.Command("/usr/bin/python3", "-B", "with_"+reader+".py", url, dialect)
	if reader == "rails" {
		program = exec.Command("/usr/bin/ruby", "with_rails.rb", url, dialect)
	}
	program.Dir = frameworks
	var complaints bytes.Buffer
	program.Stderr = &complaints
	output, err := program.Output()
	require.NoError(t, err, complaints.String())
	require.NoError(t, json.Unmarshal(output, &answers))
	return answers
}

func TestAFrameworkGetsTheSameAnswersFromTheReplica(t *testing.T) {
	for dialect, open := range map[string]func(testbed.T) *testbed.Database{"postgres": testbed.Postgres, "mariadb": testbed.MariaDB} {
		for _, reader := range []string{"django", "rails", "sqlalchemy"} {
			t.Run(reader+" on "+dialect, func(t *testing.T) {
				t.Parallel()
				db := open(t)
				db.Exec(strings.SplitAfter(strings.TrimSpace(readPage(t, filepath.Join(frameworks, dialect+".sql"))), ";\n")...)
				x := testbed.NewTideline(t, "reader: "+reader)
				x.Run("sync", "--source", db.URL)
				want := answersOf(t, reader, db.URL, dialect)
				got := answersOf(t, reader, "sqlite:"+x.Path("replica.db"), dialect)
				require.GreaterOrEqual(t, len(want), 30)
				for name, answer := range want {
					assert.NotEmpty(t, answer, name)
					assert.Equal(t, answer, got[name], name)
				}
			})
		}
	}
}
