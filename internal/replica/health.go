package replica

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

const (
	// A reader that holds back this much of the WAL gets a warning, and so does a disk with this little room.
	mostHeldWAL = 64 << 20
	leastRoom   = 256 << 20
	pageSize    = 16384
	// damageSuffix names an empty file that says that damage was met, since the replica itself may take no write.
	damageSuffix = "-damaged"
)

// Health is the state of the file itself.
type Health struct {
	// Damage is set once any read or write has met some.
	Damage error
	// NoRoom is set from a write that the disk has refused until one succeeds.
	NoRoom error
	// HeldWALBytes is the part of the WAL that an open read keeps from being used again.
	WALBytes, HeldWALBytes int64
	// Unscrubbed is set while the files have bytes of what a rule or a command has removed.
	Unscrubbed bool
	// FreeBytes is -1 if it is not known.
	FreeBytes int64
}

// Warnings leave out the damage, which is a failure.
func (h Health) Warnings() (warnings []string) {
	if h.NoRoom != nil {
		warnings = append(warnings, h.NoRoom.Error())
	} else if h.FreeBytes >= 0 && h.FreeBytes < leastRoom {
		warnings = append(warnings, fmt.Sprintf("the replica's disk has only %d MiB free; free some space, or replication will stop", h.FreeBytes>>20))
	}
	if h.HeldWALBytes > mostHeldWAL {
		warnings = append(warnings, fmt.Sprintf("a reader of %s keeps a transaction open, so its WAL has grown to %d MiB, and grows until the disk is full; "+
			"end that transaction, or restart that program", FileName, h.WALBytes>>20))
	}
	if h.Unscrubbed {
		warnings = append(warnings, "the replica's files still have bytes of what was excluded, masked or dropped; those go once no reader keeps "+
			"a transaction open. A file from an earlier release also needs twice its size in free space, and its rebuilds to end")
	}
	return warnings
}

// Health is cheap, and waits for no write.
func (r *Replica) Health() Health {
	r.mu.RLock()
	health := r.health
	health.Unscrubbed = len(r.unscrubbed) > 0
	r.mu.RUnlock()
	health.WALBytes = r.walBytes()
	health.FreeBytes = -1
	var disk syscall.Statfs_t
	if syscall.Statfs(filepath.Dir(r.path), &disk) == nil {
		health.FreeBytes = int64(disk.Bavail * uint64(disk.Bsize))
	}
	return health
}

// Damage is that of Health.
func (r *Replica) Damage() error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.health.Damage
}

func (r *Replica) walBytes() int64 {
	info, err := os.Stat(r.path + "-wal")
	if err != nil {
		return 0
	}
	return info.Size()
}

// noteWrite follows each transaction, in its turn at the writer.
func (r *Replica) noteWrite(conn *sqlite.Conn, err error) {
	var held int64
	if r.walBytes() > mostHeldWAL {
		held = conn.HeldWALPages() * pageSize
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.health.HeldWALBytes = held
	if isNoRoom(err) {
		r.health.NoRoom = explain(err)
	} else if err == nil {
		r.health.NoRoom = nil
	}
}

// Explain gives an error of SQLite its remedy, and notes if it shows damage.
func (r *Replica) Explain(err error) error {
	if !isDamage(err) {
		return explain(err)
	}
	damage := explain(err)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.health.Damage == nil {
		r.health.Damage = damage
		_ = os.WriteFile(r.path+damageSuffix, nil, 0o644) //nolint:gosec // As the replica. Without it, only the next start forgets.
	}
	return damage
}

// recheckDamage reads a file in which damage was met, since a backup may have taken its place.
func (r *Replica) recheckDamage() {
	if _, err := os.Stat(r.path + damageSuffix); err != nil {
		return
	}
	faults, err := r.writer.Strings("PRAGMA integrity_check(1)")
	switch {
	case err != nil:
		_ = r.Explain(err)
	case faults[0] != "ok":
		_ = r.Explain(&sqlite.Error{Code: sqlite.ErrCorrupt.Code, Message: "it fails SQLite's integrity check"})
	default:
		_ = os.Remove(r.path + damageSuffix)
	}
}

func isNoRoom(err error) bool { return errors.Is(err, sqlite.ErrFull) || errors.Is(err, sqlite.ErrIO) }

func isDamage(err error) bool {
	return errors.Is(err, sqlite.ErrCorrupt) || errors.Is(err, sqlite.ErrNotADB)
}

// isOfFile reports an error that no one table has caused.
func isOfFile(err error) bool {
	return isNoRoom(err) || isDamage(err) || errors.Is(err, sqlite.ErrBusy)
}

func explain(err error) error {
	var failure *sqlite.Error
	switch {
	case isNoRoom(err):
		return fmt.Errorf("cannot write the replica: %w; free some disk space, and Tideline goes on", err)
	case isDamage(err):
		return source.Permanent("stop Tideline and run tideline salvage, or restore it from a backup, or delete it for a new copy", "the replica is damaged: %v", err)
	case errors.Is(err, sqlite.ErrConstraint):
		return source.Permanent("drop or change the unique index or trigger that was added to the replica", "the replica refuses a row: %v", err)
	case errors.Is(err, sqlite.ErrSQL):
		return fmt.Errorf("the replica: %w; if a trigger or view of your own names what is gone, change or drop it", err)
	case errors.As(err, &failure):
		return fmt.Errorf("the replica: %w", err)
	}
	return err
}
