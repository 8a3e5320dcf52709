package query

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// open returns a reader, and a connection that writes its file.
func open(t *testing.T) (*Reader, *sqlite.Conn) {
	file, err := replica.Open(filepath.Join(t.TempDir(), replica.FileName))
	require.NoError(t, err)
	t.Cleanup(file.Close)
	writer, err := sqlite.Open(file.Path(), sqlite.ReadWrite)
	require.NoError(t, err)
	t.Cleanup(writer.Close)
	require.NoError(t, writer.Exec("CREATE TABLE t AS SELECT 1 AS n"))
	reader := NewReader(file, func() map[string]error { return nil })
	t.Cleanup(reader.Close)
	return reader, writer
}

func ask(t *testing.T, r *Reader, sql string) (string, error) {
	result, err := r.Run(t.Context(), Request{Statements: []Statement{{SQL: sql}}, Admin: true}, func([]string) error { return nil })
	if err != nil {
		return "", err
	}
	defer result.Release()
	var text strings.Builder
	_, err = result.WriteTo(&text)
	return text.String(), err
}

func TestAnEndlessQueryIsStoppedAndItsConnectionLivesOn(t *testing.T) {
	r, _ := open(t)
	r.timeout = 50 * time.Millisecond
	_, err := ask(t, r, "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n")
	require.ErrorIs(t, err, ErrTooSlow)
	r.timeout = maxDuration
	rows, err := ask(t, r, "SELECT * FROM t")
	require.NoError(t, err)
	require.Equal(t, `[{"n":1}]`, rows)
}

func TestASortCannotFillTheDisk(t *testing.T) {
	r, _ := open(t)
	r.spill = 32 << 20
	const sorted = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT %d) SELECT count(DISTINCT i || zeroblob(1000)) AS n FROM n"
	_, err := ask(t, r, fmt.Sprintf(sorted, -1))
	require.ErrorIs(t, err, errTooMuchDisk)
	rows, err := ask(t, r, fmt.Sprintf(sorted, 1000))
	require.NoError(t, err)
	require.Equal(t, `[{"n":1000}]`, rows)
}

func TestReadsNeverWaitForAWrite(t *testing.T) {
	r, writer := open(t)
	require.NoError(t, writer.ExecAll("BEGIN EXCLUSIVE", "UPDATE t SET n = 2"))
	rows, err := ask(t, r, "SELECT * FROM t")
	require.NoError(t, err)
	require.Equal(t, `[{"n":1}]`, rows)
}

func TestATransactionIsOneSnapshot(t *testing.T) {
	r, writer := open(t)
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		for {
			select {
			case <-stop:
				close(stopped)
				return
			default:
				_ = writer.Exec("UPDATE t SET n = n + 1")
			}
		}
	}()
	defer func() {
		close(stop)
		<-stopped
	}()
	read := Statement{SQL: "WITH RECURSIVE c(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM c WHERE i < 5000) SELECT max(n) AS n FROM t, c"}
	for range 20 {
		result, err := r.Run(t.Context(), Request{Statements: []Statement{read, read}, Transaction: true, Admin: true}, func([]string) error { return nil })
		require.NoError(t, err)
		var text strings.Builder
		_, _ = result.WriteTo(&text)
		result.Release()
		first, second, _ := strings.Cut(text.String(), ",")
		require.Equal(t, first[1:]+"]", second)
	}
}
