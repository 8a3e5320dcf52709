package engine

import (
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/replica"
)

// nudgeLost is when a workflow that was signalled, and has not come, is signalled again.
const nudgeLost = 5 * time.Second

// LogDue is signalled when NeedNudge may have something new.
func (e *Engine) LogDue() <-chan struct{} { return e.logDue }

func (e *Engine) announceDue() {
	select {
	case e.logDue <- struct{}{}:
	default:
	}
}

// NeedNudge names the tables whose workflows must pull because of the log: keys are due, or they must make a pass as their
// stream has started or ended. A group is named by one member.
func (e *Engine) NeedNudge() (names []string) {
	groups := map[string]bool{}
	c := e.Config()
	for _, table := range e.Tables() {
		if c.PublicationOf(table.Definition) == "" || !table.Active() || e.isMember(table) && groups[table.SourceID] {
			continue
		}
		if e.isMember(table) {
			groups[table.SourceID] = true
			table = e.keeperOf(table)
		}
		if e.needsNudge(table) {
			names = append(names, table.Name())
		}
	}
	return names
}

// keeperOf returns the member that keeps a group's timer, or else the given one.
func (e *Engine) keeperOf(member replica.Table) replica.Table {
	keeper := e.sourceStateOf(member.SourceID).rota.currentKeeper()
	members := e.members(member.SourceID)
	if at := slices.IndexFunc(members, func(t replica.Table) bool { return t.ID == keeper && t.Active() }); at >= 0 {
		return members[at]
	}
	return member
}

func (e *Engine) needsNudge(table replica.Table) bool {
	state := e.stateOf(table)
	stream, _ := e.sourceStateOf(table.SourceID).log.current()
	s := e.subscriberOf(table)
	if _, sleeping := state.activity.outlook(); sleeping || state.turn.heldFor() > 0 || s == nil && stream == nil {
		return false
	}
	if s != nil && s.refusal != nil && (s.stream == stream || stream == nil) {
		return false
	}
	if s != nil && s.err() == nil && !s.hasDue() {
		// The next key must announce itself again.
		s.drainChanged()
		if !s.hasDue() {
			return false
		}
	}
	progress := state.progress.snapshot()
	// A table that is in a pass or is failing pulls again anyway.
	if progress.running.exists() || progress.Failure != nil {
		return false
	}
	if s != nil && s.err() == nil {
		return s.attend(nudgeLost, true)
	}
	return e.untilPassAllowed(table) <= 0 && state.activity.takeNudge()
}

// untilPassAllowed keeps a table whose subscriptions break again and again to its share of the source, or to its interval.
func (e *Engine) untilPassAllowed(table replica.Table) time.Duration {
	id, _ := e.unitOf(table)
	rest := e.sourceStateOf(table.SourceID).share.restAfter(id, time.Now())
	rest = min(rest, e.Config().Complete(table.Definition).Interval.Or(rest))
	return rest - time.Since(e.stateOf(table).progress.snapshot().Fresh)
}

func (s *subscriber) drainChanged() {
	select {
	case <-s.changed:
	default:
	}
}
