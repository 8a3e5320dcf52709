// Package datadir owns the small files of a data directory: its lock, its tokens, and the address of its server.
package datadir

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/gofrs/flock"
)

// Default is the data directory unless another is named.
const Default = "tideline-data"

const (
	lockFile   = "lock"
	serverFile = "server.json"
)

// ErrInUse reports a directory that another process owns.
var ErrInUse = errors.New("is in use by another tideline process")

// Dir is a data directory that this process owns.
type Dir struct {
	// Path is absolute.
	Path string
	lock *flock.Flock
}

// Lock creates the directory if need be, and takes it. The system drops the lock when the process dies.
func Lock(path string) (*Dir, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		err = os.MkdirAll(path, 0o750)
	}
	d := &Dir{Path: path, lock: flock.New(filepath.Join(path, lockFile))}
	locked := false
	if err == nil {
		locked, err = d.lock.TryLock()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the data directory: %w; choose a writable one with --data", err)
	}
	if !locked {
		return nil, fmt.Errorf("the data directory %s %w; wait for it or stop it, or choose another with --data", path, ErrInUse)
	}
	d.withdraw()
	return d, nil
}

// Unlock gives the directory up.
func (d *Dir) Unlock() {
	d.withdraw()
	_ = d.lock.Unlock()
}

func (d *Dir) withdraw() { _ = os.Remove(filepath.Join(d.Path, serverFile)) }

// ownFile matches the names that Tideline uses in a data directory.
var ownFile = regexp.MustCompile(`(?i)^((replica|temporal)\.db(-wal|-shm|-journal|\.old)?|lock|server\.json|(admin|client)\.token)$`)

// Owns reports whether a clean path names one of Tideline's files in the directory, whether or not it exists now.
func Owns(dir, path string) bool {
	want, errDir := os.Stat(dir)
	got, errParent := os.Stat(filepath.Dir(path))
	return errDir == nil && errParent == nil && os.SameFile(want, got) && ownFile.MatchString(filepath.Base(path))
}

// Server tells other commands how to ask the process that serves a directory.
type Server struct {
	URL        string `json:"url"`
	PathPrefix string `json:"pathPrefix"`
	// Token has the admin's rights until the process ends. The tokens from the environment are never written down.
	Token string `json:"token"`
}

// Publish announces this process as the directory's server.
func (d *Dir) Publish(server Server) error {
	data, err := json.Marshal(server)
	if err != nil {
		return err
	}
	return d.writePrivate(serverFile, data)
}

// FindServer returns the server of a directory, if one holds its lock and has announced itself.
func FindServer(path string) (Server, bool) {
	var server Server
	data, err := os.ReadFile(filepath.Join(path, serverFile))
	if err != nil || json.Unmarshal(data, &server) != nil {
		return server, false
	}
	probe := flock.New(filepath.Join(path, lockFile))
	defer probe.Close()
	free, err := probe.TryRLock()
	return server, err == nil && !free
}

// Token returns the token in the named file, and generates it if there is none.
func (d *Dir) Token(file string) (string, error) {
	data, err := os.ReadFile(filepath.Join(d.Path, file))
	if token := strings.TrimSpace(string(data)); token != "" || err != nil && !errors.Is(err, os.ErrNotExist) {
		return token, err
	}
	token := rand.Text()
	return token, d.writePrivate(file, []byte(token+"\n"))
}

// writePrivate writes a file of mode 0600, which nobody sees half written.
func (d *Dir) writePrivate(name string, data []byte) error {
	path := filepath.Join(d.Path, name)
	_ = os.Remove(path + ".new")
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return fmt.Errorf("cannot write to the data directory: %w; check its permissions and free space", err)
	}
	return os.Rename(path+".new", path)
}
