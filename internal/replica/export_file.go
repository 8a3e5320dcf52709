package replica

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/tideline-sync/tideline/internal/config"
)

// WorkDir makes a private directory in dir, from which finished files can be moved there.
func WorkDir(dir string) (string, error) {
	work, err := os.MkdirTemp(dir, ".tideline-export-")
	if err != nil {
		return "", config.Errorf("cannot write in %s: %v; choose a directory that exists and is writable", dir, errors.Unwrap(err))
	}
	return work, nil
}

// CheckNotSource refuses a target that any table was read from.
func (e *Exported) CheckNotSource(target string) error {
	for address, table := range e.sources {
		if sameFile(address, target) {
			return config.Errorf("%s is the source of table %q; export to another file", target, table)
		}
	}
	return nil
}

// CheckTarget refuses one that must not be replaced. path is the replica's.
func CheckTarget(path, target string) error {
	if sameFile(path, target) {
		return config.Errorf("%s is the replica itself; export to another file", target)
	}
	if info, err := os.Stat(target); err == nil && !info.Mode().IsRegular() {
		return config.Errorf("%s is not a regular file; name the file to write", target)
	}
	// SQLite would apply the old file's log to the new one.
	for _, log := range []string{target + "-wal", target + "-journal"} {
		if info, err := os.Stat(log); err == nil && info.Size() > 0 {
			return config.Errorf("%s shows that a program is writing to the target, or crashed while it did; close that program, or export to another file", log)
		}
	}
	return nil
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// ReplaceFile is MoveFile, and flushes the directory.
func ReplaceFile(finished, target string) error {
	if err := MoveFile(finished, target); err != nil {
		return err
	}
	return flush(filepath.Dir(target))
}

// MoveFile flushes a finished file, and moves it over the target, whose permissions it takes.
func MoveFile(finished, target string) error {
	if err := flush(finished); err != nil {
		return err
	}
	if old, err := os.Stat(target); err == nil {
		if err := os.Chmod(finished, old.Mode().Perm()); err != nil {
			return err
		}
	}
	return os.Rename(finished, target)
}

func flush(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
