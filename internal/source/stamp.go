package source

import "context"

// Stamp is a cheap hint of whether a table has been written or altered. A new Value shows that it probably has.
// An old one proves nothing: counters can come late, or be lost. The zero Stamp is no hint.
type Stamp struct {
	// ID names the table to Stamper.Stamps.
	ID    string
	Value string
}

// Stamper is a source that gives some tables a Stamp.
type Stamper interface {
	// Stamps returns the present values by ID, in one query. It leaves out a table that is gone or has no stamp now.
	Stamps(ctx context.Context, ids []string) (map[string]string, error)
}
