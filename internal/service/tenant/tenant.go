// Package tenant gives each tenant of a replica a SQLite file of its own. A tenant's ID is its key, as text.
package tenant

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/row"
)

// ErrUnknown reports an ID that no row of the tenants' table has.
var ErrUnknown = errors.New("no such tenant")

// idOf writes a key of bytes in hexadecimal digits.
func idOf(key row.Row) string {
	value, _ := key.Next()
	if value.Class == row.Blob {
		return hex.EncodeToString(value.Bytes)
	}
	return value.String()
}

// find returns the key that is written exactly as the ID is.
func find(files *replica.TenantFiles, id string) (row.Row, error) {
	readings := row.Of(id)
	if number, err := strconv.ParseInt(id, 10, 64); err == nil {
		readings = readings.AppendInt(number)
	} else if number, err := strconv.ParseFloat(id, 64); err == nil {
		readings = readings.AppendReal(number)
	}
	if bytes, err := hex.DecodeString(id); err == nil {
		readings = readings.AppendBlob(bytes)
	}
	keys, err := files.KeysEqualTo(readings)
	switch keys = slices.DeleteFunc(keys, func(key row.Row) bool { return idOf(key) != id }); {
	case err != nil:
		return nil, err
	case len(keys) == 0:
		return nil, fmt.Errorf("%w: table %q has no row with the key %.200q; write the key as the replica has it, or sync first", ErrUnknown, files.Root, id)
	case len(keys) > 1:
		return nil, errAmbiguous(id)
	}
	return keys[0], nil
}

func errAmbiguous(id string) error {
	return config.Errorf("two tenants have keys of different types that are both written %.200q; change one at the source", id)
}

// cutOne writes a tenant's file into a work directory. finish runs on the same snapshot.
func cutOne(ctx context.Context, path, id, work string, rules *config.Config, finish func(files *replica.TenantFiles, key row.Row, file string) error) error {
	return replica.ReadTenantFiles(ctx, path, work, rules, func(files *replica.TenantFiles) error {
		key, err := find(files, id)
		if err != nil {
			return err
		}
		return files.WithCutter(func(cutter *replica.Cutter) error {
			file := filepath.Join(work, "tenant.db")
			cut, err := cutter.Cut(ctx, key, file)
			if err != nil {
				return err
			}
			files.Rows = cut.Rows
			files.Warnings = append(files.Warnings, cut.Warnings...)
			return finish(files, key, file)
		})
	})
}

// Export writes one tenant's file to an absolute target, as replica.Export writes all rows.
func Export(ctx context.Context, path, id, target string, rules *config.Config) (exported replica.Exported, err error) {
	if err := replica.CheckTarget(path, target); err != nil {
		return exported, err
	}
	work, err := replica.WorkDir(filepath.Dir(target))
	if err != nil {
		return exported, err
	}
	defer os.RemoveAll(work)
	err = cutOne(ctx, path, id, work, rules, func(files *replica.TenantFiles, key row.Row, file string) error {
		counted, err := files.Audit([]row.Row{key})
		if err = cmp.Or(err, files.CheckNotSource(target)); err != nil {
			return err
		}
		exported = files.Exported
		exported.File = target
		exported.Warnings = append(exported.Warnings, counted...)
		return replica.ReplaceFile(file, target)
	})
	return exported, err
}

// File is a tenant's, open for reading. It has no name on disk, so its space is freed as it is closed.
type File struct {
	*os.File
	// FileName is what ExportEach calls it. Digest changes exactly when its bytes do.
	FileName, Digest string
}

// Open cuts a tenant's file beside the replica at path.
func Open(ctx context.Context, path, id string, rules *config.Config) (opened File, err error) {
	work, err := replica.WorkDir(filepath.Dir(path))
	if err != nil {
		return opened, err
	}
	defer os.RemoveAll(work)
	var cut string
	err = cutOne(ctx, path, id, work, rules, func(_ *replica.TenantFiles, _ row.Row, file string) error {
		cut = file
		return nil
	})
	if err == nil {
		opened.Digest, err = digestOf(cut)
	}
	if err == nil {
		opened.FileName = fileName(id)
		opened.File, err = os.Open(cut)
	}
	return opened, err
}

func digestOf(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	digest := sha256.New()
	_, err = io.Copy(digest, file)
	return hex.EncodeToString(digest.Sum(nil)[:16]), err
}
