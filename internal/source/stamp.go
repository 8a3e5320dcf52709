package source

import (
	"context"
	"strings"
	"time"
)

// Stamp is a cheap hint of whether a table has been written or altered. A new Value shows that it probably has.
// An old one proves nothing: counters can come late, or be lost. The zero Stamp is no hint.
type Stamp struct {
	// ID names the table to Stamper.Stamps.
	ID    string
	Value string
}

// partsApart stands between the parts of a stamp that covers several tables.
const partsApart = "\x01"

// With makes a stamp cover further tables. It is zero if any of those has no value.
func (s Stamp) With(ids []string, values map[string]string) Stamp {
	for _, id := range ids {
		if values[id] == "" {
			return Stamp{}
		}
		s.ID += partsApart + id
		s.Value += partsApart + values[id]
	}
	return s
}

// IDs names the tables that the stamp covers.
func (s Stamp) IDs() []string { return strings.Split(s.ID, partsApart) }

// AddTo notes the value of each table that the stamp covers.
func (s Stamp) AddTo(values map[string]string) {
	rest := s.Value
	for _, id := range s.IDs() {
		values[id], rest, _ = strings.Cut(rest, partsApart)
	}
}

// Holds reports whether the stamp is as the present values have it.
func (s Stamp) Holds(values map[string]string) bool {
	ids := s.IDs()
	return s == Stamp{ID: ids[0], Value: values[ids[0]]}.With(ids[1:], values)
}

// Stamper is a source that gives some tables a Stamp.
type Stamper interface {
	// Stamps returns the present values by ID, in one query. It leaves out a table that is gone or has no stamp now.
	Stamps(ctx context.Context, ids []string) (map[string]string, error)
}

// Watcher is a Stamper that can wait for a change, which a hub can.
type Watcher interface {
	Stamper
	// Watch answers as soon as a stamp differs from the known value, or else after patience.
	Watch(ctx context.Context, known map[string]string, patience time.Duration) (News, error)
}

// News is what a source has said of some tables, by ID.
type News struct {
	Values map[string]string
	// CurrentAt is nil unless the source is a hub. With such a stamp, a table has every change from before that time.
	CurrentAt map[string]time.Time
}
