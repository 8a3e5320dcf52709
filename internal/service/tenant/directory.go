package tenant

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
)

// maxNameBytes leaves room for -journal within what file systems allow.
const maxNameBytes = 200

// fileName escapes an ID as a URL's path does, so that it names one visible file, and no two IDs share it.
// No escape begins with %%.
func fileName(id string) string {
	name := url.PathEscape(id)
	if rest, isHidden := strings.CutPrefix(name, "."); isHidden {
		name = "%2E" + rest
	}
	if name == "" || len(name) > maxNameBytes {
		name = fmt.Sprintf("%.100s%%%%%.16x", name, sha256.Sum256([]byte(id)))
	}
	return name + ".db"
}

// ignoresCase reports whether the file system of a work directory does, as macOS's usually does.
func ignoresCase(work string) bool {
	_, err := os.Stat(filepath.Join(filepath.Dir(work), strings.ToUpper(filepath.Base(work))))
	return err == nil
}

const manifestName = ".tideline-tenants.json"

// manifest has the digest of each file that an export has made in a directory, by name. One is empty for a file that was
// about to be written when an export ended.
type manifest map[string]string

func readManifest(dir string) (manifest, error) {
	made := manifest{}
	path := filepath.Join(dir, manifestName)
	text, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return made, nil
	}
	if err == nil {
		err = json.Unmarshal(text, &made)
	}
	for name := range made {
		if name != filepath.Base(name) || !strings.HasSuffix(name, ".db") {
			err = fmt.Errorf("%q is no tenant's file", name)
		}
	}
	if err != nil || made == nil {
		return nil, config.Errorf("%s cannot be read: %v; delete it and the tenants' files, and export again", path, err)
	}
	return made, nil
}

func (m manifest) write(dir, work string) error {
	text, _ := json.Marshal(m) // Strings always encode.
	draft := filepath.Join(work, manifestName)
	if err := os.WriteFile(draft, text, 0o644); err != nil {
		return err
	}
	return replica.ReplaceFile(draft, filepath.Join(dir, manifestName))
}
