package replica

import (
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Beyond these, a commit has too many keys to name.
const (
	maxKeys     = 10_000
	maxKeyBytes = 256 << 10
)

// Keys are those of the rows that a commit has changed, each with Width values. A key is in one of the two lists, once.
type Keys struct {
	Width             int
	Upserted, Deleted row.Row
}

// notingKeys runs a step of a transaction, and notes the keys that it writes in the live table, if they are wanted.
// SQLite itself reports them, so no way of writing a row can leave one out.
func (r *Replica) notingKeys(conn *sqlite.Conn, t *Table, step func() error) error {
	if t.Live == nil || len(t.Live.Layout.Key) == 0 || r.observer == nil || !r.observer.WantsKeys(t.Name()) {
		return step()
	}
	set := keySet{layout: t.Live.Layout, present: map[string]bool{}}
	whole, err := conn.Watching(sqlite.Watch{Table: t.Name(), Columns: set.layout.keyPositions(), Each: set.add}, step)
	if whole && t.Live != nil {
		t.Live.effect.keys = set.keys()
	}
	return err
}

// keySet holds, for each key that was written, whether a row has it now.
type keySet struct {
	layout  Layout
	present map[string]bool
	order   []string
	bytes   int
}

// add reports whether there is room for more.
func (s *keySet) add(before, after row.Row) bool {
	s.put(before, false)
	s.put(after, true)
	return len(s.order) <= maxKeys && s.bytes <= maxKeyBytes
}

func (s *keySet) put(values row.Row, present bool) {
	if len(values) == 0 {
		return
	}
	key := string(s.asRead(values))
	if _, known := s.present[key]; !known {
		s.order = append(s.order, key)
		s.bytes += len(key)
	}
	s.present[key] = present
}

// asRead undoes SQLite's way of storing a whole REAL as an integer.
func (s *keySet) asRead(values row.Row) (key row.Row) {
	for _, name := range s.layout.Key {
		var stored row.Row
		stored, values = values.Cut(1)
		if value, _ := stored.Next(); value.Class == row.Integer && s.layout.column(name).Affinity == "REAL" {
			stored = row.Of(float64(value.Int))
		}
		key = append(key, stored...)
	}
	return key
}

func (s *keySet) keys() *Keys {
	keys := &Keys{Width: len(s.layout.Key)}
	for _, key := range s.order {
		if s.present[key] {
			keys.Upserted = append(keys.Upserted, key...)
		} else {
			keys.Deleted = append(keys.Deleted, key...)
		}
	}
	return keys
}
