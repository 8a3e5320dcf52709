package main_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// editReplica prepares SQL for the replica's file.
func editReplica(t *testing.T, x *testbed.Tideline, sql string) *exec.Cmd {
	return exec.Command(testbed.Find(t, "sqlite3"), x.Path("replica.db"), sql)
}

func TestAnInterruptedCommandExitsWithItsSignal(t *testing.T) {
	for _, served := range []bool{false, true} {
		for _, command := range [][]string{{"sync"}, {"verify"}, {"resync", "item"}, {"check"}} {
			t.Run(fmt.Sprint(command[0], " served=", served), func(t *testing.T) {
				db, x := shop(t, "")
				signal := syscall.SIGTERM
				if served {
					signal = syscall.SIGINT
					x.Serve().AwaitReady()
				} else {
					x.Run("sync")
				}
				db.Connect().Exec("BEGIN; LOCK item")
				process := testbed.Start(t, x.Command(command...), os.Kill, func() bool {
					return len(db.Exec("SELECT 1 FROM pg_locks WHERE relation = 'item'::regclass AND NOT granted")) > 0
				})
				require.Equal(t, 128+int(signal), process.Stop(signal), process.Output())
				require.Contains(t, process.Output(), "tideline: interrupted")
			})
		}
	}
}

func TestAnInterruptedExportOrSalvageExitsWithItsSignal(t *testing.T) {
	_, x := shop(t, "")
	x.Run("sync")
	testbed.Run(t, editReplica(t, x, "CREATE TABLE own AS SELECT value AS n FROM generate_series(1, 3000000); CREATE INDEX own_n ON own (n)"))
	for draft, command := range map[string][]string{
		filepath.Join(x.Dir, ".tideline-export-*"): {"export", "out.db"},
		x.Path("replica.db.salvaged"):              {"salvage"},
	} {
		drafts := func() []string {
			found, _ := filepath.Glob(draft)
			return found
		}
		process := testbed.Start(t, x.Command(command...), os.Kill, func() bool { return len(drafts()) > 0 })
		require.Equal(t, 143, process.Stop(syscall.SIGTERM), process.Output())
		require.Empty(t, drafts())
	}
	require.NoFileExists(t, filepath.Join(x.Dir, "out.db"))
}

// Nothing interrupts the read of a config file that is a pipe, so only the forced stop ends these commands.
func TestAForcedStopKeepsTheExitStatus(t *testing.T) {
	t.Parallel()
	stuck := map[int]*testbed.Process{}
	for status, command := range map[int]string{0: "serve", 143: "sync"} {
		x := testbed.NewTideline(t, "")
		pipe := filepath.Join(x.Dir, "pipe.yaml")
		require.NoError(t, syscall.Mkfifo(pipe, 0o600))
		stuck[status] = testbed.Start(t, x.Command("--config", pipe, command), os.Kill, func() bool {
			writer, err := os.OpenFile(pipe, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			t.Cleanup(func() { _ = writer.Close() })
			return err == nil
		})
		require.NoError(t, stuck[status].Process.Signal(syscall.SIGTERM))
	}
	for status, process := range stuck {
		<-process.Exited
		require.Equal(t, status, process.ProcessState.ExitCode(), process.Output())
	}
}
