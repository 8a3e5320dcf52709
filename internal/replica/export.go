package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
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
	// NotOfInstant names the tables that may be as of another moment than the others of their source.
	NotOfInstant []string `json:"notOfInstant,omitempty"`
	// Records are those of the tables that were written.
	Records []Table `json:"-"`

	// withheld names the replicated tables that are in the file, and are not written.
	withheld []string
	// sources names a table by each address that any was read from.
	sources map[string]string
}

// Export writes one snapshot of the replica at path to an absolute target, without anything of Tideline's own. It only
// reads the replica, so another process may be serving it. The target is replaced in one step, or not at all.
// The given rules apply beside those on record.
//
// The snapshot is copied, stripped, and copied again, which leaves the bytes of what was dropped behind. Both copies
// are made by VACUUM INTO, which keeps every rowid, as a plain VACUUM does not.
func Export(ctx context.Context, path, target string, rules *config.Config) (Exported, error) {
	if err := CheckTarget(path, target); err != nil {
		return Exported{}, err
	}
	work, err := WorkDir(filepath.Dir(target))
	if err != nil {
		return Exported{}, err
	}
	defer os.RemoveAll(work)
	snapshot := filepath.Join(work, "snapshot.db")
	plain := filepath.Join(work, "plain.db")

	exported := Exported{File: target}
	if err := writeSnapshot(ctx, path, snapshot); err != nil {
		return Exported{}, err
	}
	err = withFile(ctx, snapshot, sqlite.ReadWrite, func(conn *sqlite.Conn) error {
		if err := errors.Join(conn.Exec("PRAGMA legacy_alter_table = ON"), conn.AllowMappings()); err != nil {
			return err
		}
		if err := migrate(conn); err != nil {
			return fmt.Errorf("the replica: %w", err)
		}
		tables, x, err := exported.chooseTables(conn, rules)
		if err != nil {
			return err
		}
		if err := exported.CheckNotSource(target); err != nil {
			return err
		}
		for _, name := range exported.withheld {
			if err := conn.Exec("DROP TABLE IF EXISTS " + sqlite.Quote(name)); err != nil {
				return err
			}
			if err := dropFullText(conn, name); err != nil {
				return err
			}
		}
		if err := exported.enforce(conn, tables, x); err != nil {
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
	return exported, ReplaceFile(plain, target)
}

func writeSnapshot(ctx context.Context, path, target string) error {
	return withFile(ctx, path, sqlite.ReadOnly, func(conn *sqlite.Conn) error { return conn.Exec("VACUUM INTO ?", target) })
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

// chooseTables returns those that are exported. It fails unless each is whole.
func (e *Exported) chooseTables(conn *sqlite.Conn, further *config.Config) ([]Table, exportRules, error) {
	tables, err := readTables(conn)
	if err != nil {
		return nil, exportRules{}, err
	}
	rules, err := readExportRules(conn, tables, further)
	if err != nil {
		return nil, rules, err
	}
	instants, err := readInstants(conn)
	if err != nil {
		return nil, rules, err
	}
	e.sources = map[string]string{}
	for _, table := range tables {
		if table.Live != nil {
			e.sources[table.Live.From.Address] = table.Name()
		}
		isChosen, err := e.choose(conn, table, rules)
		if err != nil {
			return nil, rules, err
		}
		if isChosen {
			e.Records = append(e.Records, table)
			e.Tables++
			e.Rows += table.Rows()
			e.noteLag(table)
		}
	}
	if e.Tables == 0 {
		return nil, rules, errors.New("the replica has no table to export; run tideline sync first")
	}
	e.noteInstants(instants)
	return e.Records, rules, nil
}

func (e *Exported) choose(conn *sqlite.Conn, table Table, rules exportRules) (bool, error) {
	isExcluded := rules.excludes(table)
	if isExcluded {
		e.Warnings = append(e.Warnings, fmt.Sprintf("table %q is left out, as it is under exclude", table.Name()))
	} else if table.Optional() && (!table.Stopped || table.Skipped != "" || table.Target() != nil) {
		e.Warnings = append(e.Warnings, fmt.Sprintf("table %q is left out, as it has never been copied", table.Name()))
	}
	if isExcluded || table.Optional() || table.Stopped && table.Target() == nil {
		if table.Live != nil {
			e.withheld = append(e.withheld, table.Name())
		}
		return false, nil
	}
	present, err := exists(conn, table.Name())
	if err != nil || table.Stopped && table.Live != nil && !present {
		return false, err
	}
	if !table.Ready || !present {
		return false, fmt.Errorf("table %q does not have a whole first copy; let tideline sync finish, or take it out with tideline remove --drop", table.Name())
	}
	return true, nil
}

// noteLag counts only the tables that are being replicated, and warns of the others.
func (e *Exported) noteLag(t Table) {
	lag := time.Since(time.UnixMilli(t.FreshAt)).Abs().Round(time.Second)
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
	}
	if e.LagSeconds == nil || *e.LagSeconds < lag.Seconds() {
		e.LagSeconds = new(lag.Seconds())
	}
}

// noteInstants names the tables that are not of one instant with the others of their source.
func (e *Exported) noteInstants(all instants) {
	byReason := map[string][]string{}
	for _, t := range e.Records {
		if len(e.Records) > 1 && !all.has(t) {
			e.NotOfInstant = append(e.NotOfInstant, t.Name())
			byReason[t.BehindReason()] = append(byReason[t.BehindReason()], t.Name())
		}
	}
	for _, reason := range slices.Sorted(maps.Keys(byReason)) {
		e.Warnings = append(e.Warnings, fmt.Sprintf("%s: not of one instant with the other tables, as %s", strings.Join(byReason[reason], ", "), reason))
	}
}
