package sqlitedb

import "golang.org/x/sys/unix"

// birthTime is in Unix nanoseconds. Not every file system keeps it.
func birthTime(path string) (born int64, known bool) {
	var stat unix.Stat_t
	err := unix.Stat(path, &stat)
	born = stat.Btim.Nano()
	return born, err == nil && born > 0
}
