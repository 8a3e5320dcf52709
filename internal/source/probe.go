package source

import (
	"context"
	"strings"
	"time"
)

// ChangeToken is a cheap hint of whether a table has been written or altered. A new Value shows that it probably has.
// The zero ChangeToken is no hint.
type ChangeToken struct {
	// ID names the table to Prober.Probe.
	ID    string
	Value string
}

// separator stands between the parts of a token that covers several tables.
const separator = "\x01"

// TokenOf makes one token for the given tables. It is zero if any of them has no value.
func TokenOf(ids []string, values map[string]string) ChangeToken {
	parts := make([]string, len(ids))
	for i, id := range ids {
		if parts[i] = values[id]; parts[i] == "" {
			return ChangeToken{}
		}
	}
	return ChangeToken{ID: strings.Join(ids, separator), Value: strings.Join(parts, separator)}
}

// IDs names the tables that the token covers.
func (t ChangeToken) IDs() []string {
	return strings.FieldsFunc(t.ID, func(r rune) bool { return string(r) == separator })
}

// AddTo notes the value of each table that the token covers.
func (t ChangeToken) AddTo(values map[string]string) {
	rest := t.Value
	for _, id := range t.IDs() {
		values[id], rest, _ = strings.Cut(rest, separator)
	}
}

// Holds reports whether the token exists, and agrees with the present values.
func (t ChangeToken) Holds(values map[string]string) bool {
	return t.ID != "" && t == TokenOf(t.IDs(), values)
}

// Prober is a source that gives some tables a ChangeToken.
type Prober interface {
	// Probe reads the tokens of many tables in one query.
	Probe(ctx context.Context, ids []string) (News, error)
}

// Watcher is a Prober that can wait for a change, which a hub can.
type Watcher interface {
	Prober
	// Watch answers as soon as a token differs from the known value, or else after patience.
	Watch(ctx context.Context, known map[string]string, patience time.Duration) (News, error)
}

// News is the result of a probe.
type News struct {
	// Values is by ID. It leaves out a table that is gone, or has no token now.
	Values map[string]string
	// Heard is a time before which every commit shows in Values. It is usually Delay before the probe. Delay is 0 for a
	// source that gives no such time.
	Heard time.Time
	Delay time.Duration
	// CurrentAt is nil unless the source is a hub. With its token, a table has every change from before that time.
	CurrentAt map[string]time.Time
}
