package engine

import (
	"cmp"

	"github.com/tideline-sync/tideline/internal/replica"
)

// The ways in which a table learns of changes.
const (
	WayLog     = "log"
	WayWatched = "watched"
	WayPolled  = "polled"
)

// way says how a table learns of changes now and, if it has a publication and does not use it, why not.
func (e *Engine) way(table replica.Table, watched bool) (way, reason string) {
	way = WayPolled
	if watched {
		way = WayWatched
	}
	if e.Config().PublicationOf(table.Definition) == "" {
		return way, ""
	}
	if e.served(table, e.stateOf(table).progress.snapshot().Fresh) != nil {
		return WayLog, ""
	}
	if table.Paused {
		return way, "it is paused"
	}
	_, obstacle := e.sourceStateOf(table.SourceID).log.current()
	if s := e.subscriberOf(table); s != nil {
		obstacle = cmp.Or(obstacle, s.err())
	}
	if obstacle == nil {
		return way, "it uses the log after its next pass"
	}
	return way, obstacle.Error()
}
