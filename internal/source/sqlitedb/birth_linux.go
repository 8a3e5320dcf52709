package sqlitedb

import "golang.org/x/sys/unix"

// birthTime is in Unix nanoseconds. Not every file system keeps it.
func birthTime(path string) (born int64, known bool) {
	var stat unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BTIME, &stat)
	born = stat.Btime.Sec*1e9 + int64(stat.Btime.Nsec)
	return born, err == nil && stat.Mask&unix.STATX_BTIME != 0 && born > 0
}
