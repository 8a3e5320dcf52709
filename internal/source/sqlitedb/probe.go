package sqlitedb

import (
	"context"
	"encoding/hex"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// wholeFile is the ID of every table's change token: SQLite does not tell which table was written.
const wholeFile = "file"

// unsettledFor is how long a file's time could hide a further write. Some file systems keep whole seconds.
const unsettledFor = 2 * time.Second

// Probe implements source.Prober. A commit moves the token as it becomes visible, so there is next to no delay.
func (s *Source) Probe(context.Context, []string) (source.News, error) {
	return source.News{Heard: time.Now(), Delay: time.Millisecond, Values: map[string]string{wholeFile: s.token().Value}}, nil
}

// token is made of the sizes and times of a local file and its WAL, and the WAL's last commit. PRAGMA data_version would
// need a connection that stays open, which keeps the application from removing the WAL or replacing the file.
//
// An equal change token proves that nothing was committed, if each commit moves it no earlier than it becomes visible. Without a
// WAL, a read waits for the commit that has written the file. With one, a commit becomes visible only after its fsync,
// however long that takes, and only the WAL index shows when.
func (s *Source) token() source.ChangeToken {
	local, isFile := s.transport.(file)
	if !isFile {
		return source.ChangeToken{}
	}
	path, info, err := local.resolve()
	if err != nil {
		return source.ChangeToken{}
	}
	value := stampOf(info)
	// A reader may make an empty WAL.
	if wal, err := os.Stat(path + "-wal"); err == nil && wal.Size() > 0 {
		value += stampOf(wal) + hex.EncodeToString(sqlite.LastCommit(path))
	}
	return source.ChangeToken{ID: wholeFile, Value: value}
}

func stampOf(info os.FileInfo) string {
	written := info.ModTime()
	if time.Since(written).Abs() < unsettledFor {
		return fmt.Sprint("unsettled at ", time.Now().UnixNano(), ";")
	}
	return fmt.Sprint(info.Sys().(*syscall.Stat_t).Ino, info.Size(), written.UnixNano(), ";")
}

var _ source.Prober = (*Source)(nil)
