package replica

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Exported describes the file that Export wrote.
type Exported struct {
	File   string `json:"file"`
	Tables int    `json:"tables"`
	Rows   int64  `json:"rows"`
	// LeftOut names the user's views and triggers that cannot work without Tideline's own tables.
	LeftOut []string `json:"leftOut,omitempty"`
	// LagSeconds is the longest of any table that is being replicated. Warnings name those that stand still, or are left out.
	LagSeconds *float64 `json:"lagSeconds,omitempty"`
	Warnings   []string `json:"warnings,omitempty"`
	// Records are those of the tables that were written.
	Records []Table `json:"-"`
}

// Export writes one snapshot of the replica at path to an absolute target, without anything of Tideline's own. It only
// reads the replica, so another process may be serving it. The target is replaced in one step, or not at all.
// The given rules apply beside those on record.
//
// The snapshot is copied, stripped, and copied again, which leaves the bytes of what was dropped behind. Both copies
// are made by VACUUM INTO, which keeps every rowid, as a plain VACUUM does not.
func Export(ctx context.Context, path, target string, rules *config.Config) (Exported, error) {
	if err := checkTarget(path, target); err != nil {
		return Exported{}, err
	}
	work, err := os.MkdirTemp(filepath.Dir(target), ".tideline-export-")
	if err != nil {
		return Exported{}, config.Errorf("cannot write beside %s: %v; choose a directory that exists and is writable", target, errors.Unwrap(err))
	}
	defer os.RemoveAll(work)
	snapshot := filepath.Join(work, "snapshot.db")
	plain := filepath.Join(work, "plain.db")

	exported := Exported{File: target}
	err = withFile(ctx, path, sqlite.ReadOnly, func(conn *sqlite.Conn) error { return conn.Exec("VACUUM INTO ?", snapshot) })
	if err != nil {
		return Exported{}, err
	}
	err = withFile(ctx, snapshot, sqlite.ReadWrite, func(conn *sqlite.Conn) error {
		if err := errors.Join(conn.Exec("PRAGMA legacy_alter_table = ON"), conn.AllowMappings()); err != nil {
			return err
		}
		if err := migrate(conn); err != nil {
			return fmt.Errorf("the replica: %w", err)
		}
		tables, err := exported.chooseTables(conn)
		if err != nil {
			return err
		}
		exported.Records = tables
		if err := exported.obey(conn, tables, rules); err != nil {
			return err
		}
		if err := exported.keepSoundReferences(conn, tables); err != nil {
			return err
		}
		exported.LeftOut, err = strip(conn)
		if err != nil {
			return err
		}
		return conn.Exec("VACUUM INTO ?", plain)
	})
	if err != nil {
		return Exported{}, err
	}
	return exported, replaceFile(plain, target)
}

func withFile(ctx context.Context, path string, mode sqlite.Mode, do func(*sqlite.Conn) error) error {
	conn, err := sqlite.Open(path, mode)
	if err == nil {
		defer conn.Close()
		err = conn.Interruptible(ctx, func() error { return do(conn) })
	}
	if isDamage(err) {
		return fmt.Errorf("cannot export: %w", explain(err))
	}
	if failure := new(sqlite.Error); errors.As(err, &failure) {
		return fmt.Errorf("cannot export: %w; check that the replica is readable, and that the target's disk has room for it twice", err)
	}
	return err
}

func checkTarget(path, target string) error {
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

// chooseTables returns those that are exported. It fails unless each is whole, and came from somewhere other than the target.
func (e *Exported) chooseTables(conn *sqlite.Conn) (chosen []Table, err error) {
	tables, err := readTables(conn)
	if err != nil {
		return nil, err
	}
	published, err := readPublished(conn)
	if err != nil {
		return nil, err
	}
	for _, table := range tables {
		if table.Optional() && (!table.Stopped || table.Skipped != "" || table.Target() != nil) {
			e.Warnings = append(e.Warnings, fmt.Sprintf("table %q is left out, as it has never been copied", table.Name()))
		}
		if table.Optional() && table.Live != nil {
			if err := conn.Exec("DROP TABLE IF EXISTS " + sqlite.Quote(table.Name())); err != nil {
				return nil, err
			}
		}
		if table.Optional() || table.Stopped && table.Target() == nil {
			continue
		}
		if table.Live != nil && sameFile(table.Live.From.Address, e.File) {
			return nil, config.Errorf("%s is the source of table %q; export to another file", e.File, table.Name())
		}
		present, err := exists(conn, table.Name())
		if err != nil {
			return nil, err
		}
		if table.Stopped && table.Live != nil && !present {
			continue
		}
		if !table.Ready || !present {
			return nil, fmt.Errorf("table %q does not have a whole first copy; let tideline sync finish, or take it out with tideline remove --drop", table.Name())
		}
		chosen = append(chosen, table)
		e.Tables++
		e.Rows += table.Rows()
		e.noteLag(table, published[table.SourceID][sqlite.Fold(table.Name())])
	}
	if e.Tables == 0 {
		return nil, errors.New("the replica has no table to export; run tideline sync first")
	}
	return chosen, nil
}

// noteLag counts only the tables that are being replicated, and warns of the others.
func (e *Exported) noteLag(t Table, inLastRound bool) {
	lag := max(time.Since(time.UnixMilli(t.FreshAt)), 0).Round(time.Second)
	warn := func(state string) {
		e.Warnings = append(e.Warnings, fmt.Sprintf("table %q lags by %v, and %s", t.Name(), lag, state))
	}
	switch {
	case t.Paused:
		warn("is paused")
		return
	case t.Stopped:
		warn("is no longer replicated")
		return
	case t.Error != "":
		warn("is failing: " + t.Error)
	case t.Instant != 0 && !inLastRound:
		warn("is older than its consistent group")
	}
	if e.LagSeconds == nil || *e.LagSeconds < lag.Seconds() {
		e.LagSeconds = new(lag.Seconds())
	}
}

// replaceFile moves a finished file over the target, whose permissions it takes.
func replaceFile(finished, target string) error {
	if err := flush(finished); err != nil {
		return err
	}
	if old, err := os.Stat(target); err == nil {
		if err := os.Chmod(finished, old.Mode().Perm()); err != nil {
			return err
		}
	}
	if err := os.Rename(finished, target); err != nil {
		return err
	}
	return flush(filepath.Dir(target))
}

func flush(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
