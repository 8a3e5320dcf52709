package source

import (
	"context"
	"strings"
	"time"
)

// ChangeToken is a cheap hint of whether a table has been written or altered. A new Value shows that it probably has.
// An old one proves nothing: counters can come late, or be lost. The zero ChangeToken is no hint.
type ChangeToken struct {
	// ID names the table to Prober.Stamps.
	ID    string
	Value string
}

// partsApart stands between the parts of a stamp that covers several tables.
const partsApart = "\x01"

// With makes a stamp cover further tables. It is zero if any of those has no value.
func (s ChangeToken) With(ids []string, values map[string]string) ChangeToken {
	for _, id := range ids {
		if values[id] == "" {
			return ChangeToken{}
		}
		s.ID += partsApart + id
		s.Value += partsApart + values[id]
	}
	return s
}

// IDs names the tables that the stamp covers.
func (s ChangeToken) IDs() []string { return strings.Split(s.ID, partsApart) }

// AddTo notes the value of each table that the stamp covers.
func (s ChangeToken) AddTo(values map[string]string) {
	rest := s.Value
	for _, id := range s.IDs() {
		values[id], rest, _ = strings.Cut(rest, partsApart)
	}
}

// Holds reports whether the stamp is as the present values have it.
func (s ChangeToken) Holds(values map[string]string) bool {
	ids := s.IDs()
	return s == ChangeToken{ID: ids[0], Value: values[ids[0]]}.With(ids[1:], values)
}

// Prober is a source that gives some tables a ChangeToken.
type Prober interface {
	// Stamps returns the present values by ID, in one query. It leaves out a table that is gone or has no stamp now.
	Stamps(ctx context.Context, ids []string) (map[string]string, error)
}

// Watcher is a Prober that can wait for a change, which a hub can.
type Watcher interface {
	Prober
	// Watch answers as soon as a stamp differs from the known value, or else after patience.
	Watch(ctx context.Context, known map[string]string, patience time.Duration) (News, error)
}

// News is what a source has said of some tables, by ID.
type News struct {
	Values map[string]string
	// CurrentAt is nil unless the source is a hub. With such a stamp, a table has every change from before that time.
	CurrentAt map[string]time.Time
}
