package sqlite

import (
	"os"
	"slices"
	"sync"
)

// walIndexes keeps the -shm files open, by path. To close any descriptor of one would drop the locks that this
// process's connections hold on it. So one is closed only once it has been removed, which needs them all to be gone.
var walIndexes = struct {
	sync.Mutex
	open map[string]*os.File
}{open: map[string]*os.File{}}

// LastCommit returns the bytes of a database's WAL index that name the last commit which readers can see: its frame,
// and the WAL's salt. It returns nil if there is no index.
func LastCommit(path string) []byte {
	walIndexes.Lock()
	defer walIndexes.Unlock()
	index := walIndexes.open[path]
	if index != nil && !isAt(index, path+"-shm") {
		_ = index.Close()
		delete(walIndexes.open, path)
		index = nil
	}
	if index == nil {
		var err error
		if index, err = os.Open(path + "-shm"); err != nil {
			return nil
		}
		walIndexes.open[path] = index
	}
	header := make([]byte, 40)
	if _, err := index.ReadAt(header, 0); err != nil {
		return nil
	}
	return slices.Concat(header[16:20], header[32:40])
}

func isAt(file *os.File, path string) bool {
	open, errOpen := file.Stat()
	there, errThere := os.Stat(path)
	return errOpen == nil && errThere == nil && os.SameFile(open, there)
}
