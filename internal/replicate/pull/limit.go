package pull

import (
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

const (
	// minQueryRows is the smallest query worth trying.
	minQueryRows = 16
	// limitLasts is when full-sized queries are tried again, as a timeout may have been a busy moment.
	limitLasts = time.Hour
)

// queryLimit bounds the rows that one query reads, under a statement timeout. The zero value is no bound.
type queryLimit struct {
	Rows  int       `json:"rows"`
	Since time.Time `json:"since"`
}

func limitOf(rows int) queryLimit { return queryLimit{rows, time.Now()} }

// tightened returns the limit that is in force, given one that was just learnt.
func (l queryLimit) tightened(learnt queryLimit) queryLimit {
	if learnt.Rows > 0 || time.Since(l.Since) > limitLasts {
		return learnt
	}
	return l
}

func (l queryLimit) of(rows int) int {
	if l.Rows == 0 {
		return rows
	}
	return min(rows, l.Rows)
}

// learnFromTimeout makes the next attempt's queries smaller than one that covered the given rows. A query that cannot
// be made smaller gets one more try.
func (r *retry) learnFromTimeout(rows int) error {
	switch {
	case rows > minQueryRows && (r.limit.Rows == 0 || r.limit.Rows > minQueryRows):
		r.limit = limitOf(max(r.limit.of(rows)/4, minQueryRows))
	case !r.timedOut:
		r.timedOut = true
	default:
		return source.Permanent("raise the login's timeout, or index the key and the cursor", "%v, and cannot be made smaller", source.ErrTimedOut)
	}
	return nil
}

// covering runs a query over about the given number of rows, which a limit would make smaller.
func (p *puller) covering(rows int, query func() error) error {
	err := query()
	if err != nil {
		p.queryRows = rows
	}
	return err
}
