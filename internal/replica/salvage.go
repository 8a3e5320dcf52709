package replica

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica/salvage"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Salvaged says what Salvage has done.
type Salvaged struct {
	// Damaged is where the old file is now.
	Damaged string `json:"damaged"`
	// Torn holds the tables that have lost rows.
	Torn []TornTable `json:"torn"`
	// LeftOut names the indexes that could not be made again.
	LeftOut []string `json:"leftOut,omitempty"`
}

// TornTable is a table of which some part could not be read.
type TornTable struct {
	Table string `json:"table"`
	Rows  int64  `json:"rows"`
	// Lost counts the rows that are gone, of a replicated table.
	Lost int64 `json:"lost,omitempty"`
	// Replicated is set if the next pass brings back the rows that the source still has.
	Replicated bool `json:"replicated"`
}

// Salvage replaces the replica at path with a new file of all that can still be read. Every table is then read again in
// place, so its kept rows stay. The caller must hold the data directory's lock.
func Salvage(ctx context.Context, path string) (Salvaged, error) {
	result := Salvaged{Damaged: path + time.Now().UTC().Format(".damaged-20060102-150405"), Torn: []TornTable{}}
	if sqlite.OpenElsewhere(path) {
		return result, config.Errorf("another program has %s open, and would go on reading the damaged file; close it, and salvage again", path)
	}
	fresh := path + ".salvaged"
	removeFresh := func() { _ = errors.Join(os.Remove(fresh), os.Remove(fresh+"-journal")) }
	removeFresh()
	if err := result.copyInto(ctx, path, fresh); err != nil {
		removeFresh()
		return result, fmt.Errorf("cannot salvage the replica, which is left as it was: %w; "+
			"check that the disk has room for a second copy, or else restore a backup, or delete it for a new copy", err)
	}
	// A table with no record would look like the user's own, and never be replicated again.
	if slices.ContainsFunc(result.Torn, func(t TornTable) bool { return t.Table == "_tideline_tables" }) {
		return result, fmt.Errorf("the replica's record of its tables is damaged, so it is left as it was; restore a backup, or delete it for a new copy. "+
			"The rows that could be read are in %s", fresh)
	}
	return result, swapFiles(path, fresh, result.Damaged)
}

func (s *Salvaged) copyInto(ctx context.Context, path, fresh string) error {
	from, err := sqlite.Open(path, sqlite.ReadOnly)
	if err != nil {
		return err
	}
	defer from.Close()
	to, err := sqlite.Open(fresh, sqlite.ReadWrite)
	if err != nil {
		return err
	}
	defer to.Close()
	if err := to.Exec(fmt.Sprint("PRAGMA page_size = ", pageSize)); err != nil {
		return err
	}
	return to.Transaction("BEGIN", func() error {
		return from.Interruptible(ctx, func() error {
			copied, err := salvage.Copy(from, to)
			if err != nil {
				return err
			}
			s.LeftOut = copied.LeftOut
			version, err := from.Int("PRAGMA user_version")
			// Format 1 lacks tables that mendRecords needs. Opening the new file upgrades a later one.
			if err != nil || version < 2 || version > formatVersion {
				return errors.Join(err, fmt.Errorf("its format version is %d, and this build salvages only 2 to %d", version, formatVersion))
			}
			return errors.Join(s.mendRecords(to, copied.Torn), to.ExecAll(fmt.Sprint("PRAGMA user_version = ", version), "ANALYZE"))
		})
	})
}

// mendRecords trusts no range or held page. A table that has lost rows is not ready until it has been read again.
// Stored errors are of the old file, and may be its damage.
func (s *Salvaged) mendRecords(conn *sqlite.Conn, torn []string) error {
	tables, err := readTables(conn)
	if err != nil {
		return err
	}
	if err := s.findTorn(conn, tables, torn); err != nil {
		return err
	}
	for _, t := range tables {
		for i := range s.Torn {
			s.Torn[i].applyTo(&t)
		}
		t.Error = ""
		t.Repair = t.Target() != nil
		t.Holding = false
		t.Interrupt()
		if err := errors.Join(forgetRanges(conn, t.ID), save(conn, t)); err != nil {
			return err
		}
	}
	return nil
}

// findTorn counts the rows that are saved. Damage need not fail a read, so a table is torn too if it has fewer than its
// record says.
func (s *Salvaged) findTorn(conn *sqlite.Conn, tables []Table, unreadable []string) error {
	expected := map[string]int64{}
	for _, t := range tables {
		if t.Live != nil {
			expected[sqlite.Fold(t.Name())] = t.Live.Rows
		}
		for _, aside := range t.Aside {
			expected[sqlite.Fold(aside.Name)] = aside.Rows
		}
	}
	names, err := conn.Strings("SELECT name FROM sqlite_schema WHERE type = 'table' AND rootpage > 0")
	if err != nil {
		return err
	}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return slices.Contains(rebuildable, name) }) {
		rows, err := conn.Int("SELECT count(*) FROM " + sqlite.Quote(name))
		if err != nil {
			return err
		}
		if rows < expected[sqlite.Fold(name)] || slices.Contains(unreadable, name) {
			s.Torn = append(s.Torn, TornTable{Table: name, Rows: rows})
		}
	}
	return nil
}

// rebuildable are the tables whose loss only costs the source a read.
var rebuildable = []string{"_tideline_ranges", "_tideline_touched", "_tideline_deferred", "_tideline_current"}

// applyTo corrects a record, if the torn table is that one's.
func (torn *TornTable) applyTo(t *Table) {
	if t.Live != nil && sqlite.Fold(t.Name()) == sqlite.Fold(torn.Table) {
		torn.Replicated = !t.Stopped
		torn.Lost = max(t.Live.Rows-torn.Rows, 0)
		t.Live.Rows = torn.Rows
		// No pass would make a stopped table ready again.
		t.Ready = t.Ready && t.Stopped
	}
	for i, aside := range t.Aside {
		if aside.Name == torn.Table {
			torn.Lost = max(aside.Rows-torn.Rows, 0)
			t.Aside[i].Rows = torn.Rows
		}
	}
}

// swapFiles keeps the old file with its WAL. After a crash at any point, path is the old file or the new one, and the new
// one never meets the old WAL.
func swapFiles(path, fresh, damaged string) error {
	old, err := os.Stat(path)
	if err != nil {
		return err
	}
	owner := old.Sys().(*syscall.Stat_t)
	_ = os.Chown(fresh, int(owner.Uid), int(owner.Gid)) // Only root may, and only root needs to.
	if err := os.Link(path, damaged); err != nil {
		return fmt.Errorf("cannot keep the damaged file: %w", err)
	}
	if err := os.Rename(path+"-wal", damaged+"-wal"); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	_ = os.Remove(path + "-shm") // SQLite makes it again.
	if err := ReplaceFile(fresh, path); err != nil {
		return err
	}
	// Opening puts it in WAL mode, and clears the mark of damage.
	r, err := Open(path)
	if err == nil {
		r.Close()
	}
	return err
}
