package tenant

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
)

// Exported describes what ExportEach has done. File is the directory, and Rows counts those of all files.
type Exported struct {
	replica.Exported
	Tenants   int `json:"tenants"`
	Written   int `json:"written"`
	Unchanged int `json:"unchanged"`
	Removed   int `json:"removed"`
}

// cuttersAtOnce lets some work while others wait for the disk.
const cuttersAtOnce = 4

// ExportEach gives each tenant a file in an absolute directory, all from one snapshot of the replica at path. It replaces
// only the files that differ, and removes only those that it has made for tenants who are gone.
func ExportEach(ctx context.Context, path, dir string, rules *config.Config) (Exported, error) {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return Exported{}, config.Errorf("cannot make the directory %s: %v; name one that is writable", dir, errors.Unwrap(err))
	}
	made, err := readManifest(dir)
	if err != nil {
		return Exported{}, err
	}
	work, err := replica.WorkDir(dir)
	if err != nil {
		return Exported{}, err
	}
	defer os.RemoveAll(work)
	x := &export{replica: path, dir: dir, work: work, snapshot: filepath.Join(work, "snapshot.db"), made: made, flaws: map[string]int{}}
	if err := replica.CopyForTenants(ctx, path, x.snapshot, rules); err != nil {
		return Exported{}, err
	}
	err = replica.ReadTenantFiles(ctx, x.snapshot, work, rules, func(files *replica.TenantFiles) error { return x.run(ctx, files) })
	return x.Exported, err
}

type export struct {
	replica, dir, work, snapshot string

	// mu guards the rest while files are cut.
	mu sync.Mutex
	Exported
	made manifest
	// placed adds up each file's rows of each table.
	placed []int64
	// flaws counts the files by each warning that they have.
	flaws map[string]int
	// refusals say why some targets were left as they are.
	refusals []error
}

func (x *export) run(ctx context.Context, files *replica.TenantFiles) error {
	x.Exported.Exported = files.Exported
	x.File = x.dir
	x.Rows = 0
	x.placed = make([]int64, len(files.Records))
	keys, err := files.Keys()
	if err != nil {
		return err
	}
	x.Tenants = len(keys)
	names, err := x.claimNames(keys)
	if err != nil {
		return err
	}
	cutting, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for i := range cuttersAtOnce {
		draft := filepath.Join(x.work, fmt.Sprint("tenant", i, ".db"))
		cutting.Go(func() error {
			return files.WithCutterOn(ctx, x.snapshot, func(cutter *replica.Cutter) (err error) {
				for at := next.Add(1) - 1; at < int64(len(keys)) && err == nil; at = next.Add(1) - 1 {
					err = x.cut(ctx, cutter, keys[at], draft)
				}
				return err
			})
		})
	}
	counted, err := files.Audit(keys)
	if err = cmp.Or(cutting.Wait(), err); err == nil {
		err = x.removeAllBut(names)
	}
	x.Warnings = slices.Concat(x.Warnings, counted, files.UnplacedWarnings(x.placed))
	for _, flaw := range slices.Sorted(maps.Keys(x.flaws)) {
		x.Warnings = append(x.Warnings, fmt.Sprintf("in %d of the files, %s", x.flaws[flaw], flaw))
	}
	if err = errors.Join(err, x.made.write(x.dir, x.work)); err == nil && len(x.refusals) > 0 {
		err = fmt.Errorf("%d of %d files were not written, and the others were: %w", len(x.refusals), len(keys), x.refusals[0])
	}
	return err
}

// claimNames puts the files that are about to be made in the manifest, so that the next export knows them after a kill.
func (x *export) claimNames(keys []row.Row) (names map[string]bool, err error) {
	names = map[string]bool{}
	folded := map[string]bool{}
	for _, key := range keys {
		name := fileName(idOf(key))
		if names[name] {
			return nil, errAmbiguous(idOf(key))
		}
		if folded[strings.ToLower(name)] && ignoresCase(x.work) {
			return nil, config.Errorf("two tenants would share the file %s, as its file system ignores letter case; export to one that does not", name)
		}
		names[name] = true
		folded[strings.ToLower(name)] = true
		if _, err := os.Lstat(filepath.Join(x.dir, name)); errors.Is(err, os.ErrNotExist) {
			x.made[name] = ""
		}
	}
	return names, x.made.write(x.dir, x.work)
}

func (x *export) cut(ctx context.Context, cutter *replica.Cutter, key row.Row, draft string) error {
	cut, err := cutter.Cut(ctx, key, draft)
	if err != nil {
		return err
	}
	digest, err := digestOf(draft)
	if err != nil {
		return err
	}
	name := fileName(idOf(key))
	target := filepath.Join(x.dir, name)
	x.mu.Lock()
	_, isOwn := x.made[name]
	x.mu.Unlock()
	refusal := replica.CheckTarget(x.replica, target)
	var was string
	if refusal == nil {
		was, _ = digestOf(target) // A file that cannot be read differs.
	}
	if refusal == nil && was != digest && !isOwn {
		refusal = config.Errorf("%s was not made by export --each; move it away, or export to another directory", target)
	}
	if refusal == nil && was != digest {
		// The manifest comes last, and flushes the directory.
		if err := replica.MoveFile(draft, target); err != nil {
			return err
		}
	}

	x.mu.Lock()
	defer x.mu.Unlock()
	switch {
	case refusal != nil:
		x.refusals = append(x.refusals, refusal)
		return nil
	case was == digest:
		x.Unchanged++
	default:
		x.Written++
	}
	x.made[name] = digest
	x.Rows += cut.Rows
	for i, rows := range cut.RowsOf {
		x.placed[i] += rows
	}
	for _, flaw := range cut.Warnings {
		x.flaws[flaw]++
	}
	return nil
}

// removeAllBut leaves a file that someone has changed since it was made.
func (x *export) removeAllBut(names map[string]bool) error {
	for _, name := range slices.Sorted(maps.Keys(x.made)) {
		if names[name] {
			continue
		}
		path := filepath.Join(x.dir, name)
		switch digest, err := digestOf(path); {
		case errors.Is(err, os.ErrNotExist):
		case err == nil && (x.made[name] == "" || x.made[name] == digest):
			if err := os.Remove(path); err != nil {
				return err
			}
			x.Removed++
		default:
			x.Warnings = append(x.Warnings, fmt.Sprintf("%s stays though its tenant is gone, as it has changed since it was made; delete it yourself", path))
			continue
		}
		delete(x.made, name)
	}
	return nil
}
