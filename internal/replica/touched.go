package replica

import (
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/row"
)

// noteChangedKeys records the keys of rows that a poll or the log has overwritten or deleted. Their hashes no longer describe
// the replica, and would match again if the source were restored.
func (c commit) noteChangedKeys(keys row.Row) error {
	return c.withStatement("INSERT OR IGNORE INTO _tideline_touched VALUES (?, ?)", func(run func(row.Row) error) error {
		for key := range c.layout().eachKey(keys) {
			if err := run(row.Of(c.table.ID, key)); err != nil {
				return err
			}
		}
		return nil
	})
}

// maxChangedKeys bounds the memory of forgetChangedHashes. With more of them, all ranges become void.
const maxChangedKeys = 1_000_000

// forgetChangedHashes gives each changed key the hash 0, so that the next comparison reads its row.
func (c commit) forgetChangedHashes() error {
	// Two keys with one hash only cost a needless read.
	changed := map[uint64]bool{}
	count := 0
	err := c.conn.Query("SELECT key FROM _tideline_touched WHERE table_id = ? LIMIT ?", row.Of(c.table.ID, maxChangedKeys), func(r row.Row) error {
		key, _ := r.Next()
		changed[xxh3.Hash(key.Bytes)] = true
		count++
		return nil
	})
	if err != nil || len(changed) == 0 {
		return err
	}
	if count == maxChangedKeys {
		err = c.conn.Exec("UPDATE _tideline_ranges SET digest = NULL WHERE table_id = ?", c.table.ID)
	} else {
		err = c.forgetHashes(changed)
	}
	if err != nil {
		return err
	}
	return c.conn.Exec("DELETE FROM _tideline_touched WHERE table_id = ?", c.table.ID)
}

func (c commit) forgetHashes(keys map[uint64]bool) error {
	lows := map[string]bool{}
	err := eachListedKey(c.conn, c.table.ID, c.layout(), func(low, key row.Row) error {
		if keys[xxh3.Hash(key)] {
			lows[string(low)] = true
		}
		return nil
	})
	if err != nil {
		return err
	}
	for low := range lows {
		r, err := c.takeRange(row.Row(low))
		if err != nil {
			return err
		}
		r.Void = !r.HasHashes()
		for i, key := range slices.Collect(c.layout().eachKey(r.Keys)) {
			if keys[xxh3.Hash(key)] && !r.Void {
				r.Digest -= r.Hashes[i]
				r.Hashes[i] = 0
			}
		}
		if err := c.storeRanges(r); err != nil {
			return err
		}
	}
	return nil
}
