package postgres

import (
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/source"
)

// serverState is read with each description of a table.
type serverState struct {
	Database   string
	DatabaseID uint32
	Started    string
	Standby    bool
	// Recovered is when the archiver's statistics were last reset, or "unknown". A clean restart keeps them. Recovery
	// from a crash drops them, also where a single process crashed and the server's start time stays.
	Recovered string
	NextID    uint64
}

func (s *Source) serverJSON() string {
	// A server that has no statistics answers with the present time.
	recovered := "(SELECT extract(epoch FROM stats_reset)::text FROM pg_stat_get_archiver() WHERE stats_reset < now())"
	if s.statisticsWithheld.Load() {
		recovered = "NULL"
	}
	return `json_build_object('database', current_database(),
		'databaseId', (SELECT oid::int8 FROM pg_database WHERE datname = current_database()),
		'started', extract(epoch FROM pg_postmaster_start_time())::text, 'standby', pg_is_in_recovery(),
		'recovered', coalesce(` + recovered + `, 'unknown'), 'nextId', txid_snapshot_xmax(txid_current_snapshot()))`
}

// boot is one run of the server, as a primary or as a standby.
type boot struct {
	started string
	standby bool
	// cluster is the system identifier, or "unknown". timeline is 0 if it is unknown.
	cluster  string
	timeline uint32
	// resumedAt is the next transaction ID as the server started, or 0 if that is no longer on record.
	resumedAt uint64
}

// bootOf identifies the run that the server is in.
//
// The control file holds only the latest checkpoint. That is the one from start-up if nothing was logged while
// it ran, and it is not much younger than the server. Until the first checkpoint after a promotion, only the point
// at which recovery ended shows the new timeline.
func (s *Source) bootOf(ctx context.Context, state serverState) (boot, error) {
	s.mu.Lock()
	known := s.lastBoot
	s.mu.Unlock()
	if known.started == state.Started && known.standby == state.Standby {
		return known, nil
	}
	results, err := s.strings(ctx, scalar(`system_identifier || ' ' || greatest(timeline_id, min_recovery_end_timeline) || ' ' || CASE
		WHEN checkpoint_lsn = redo_lsn AND checkpoint_time < pg_postmaster_start_time() + interval '1 minute'
		THEN (split_part(next_xid, ':', 1)::int8 << 32) + split_part(next_xid, ':', 2)::int8 ELSE 0 END`,
		"pg_control_system() s, pg_control_checkpoint() c, pg_control_recovery() r"))
	known = boot{started: state.Started, standby: state.Standby, cluster: "unknown"}
	switch {
	case source.IsLasting(err): // Some hosts withhold these functions.
	case err != nil:
		return known, err
	case len(results[0]) == 1:
		_, _ = fmt.Sscan(results[0][0], &known.cluster, &known.timeline, &known.resumedAt)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastBoot = known
	return known, nil
}

// lineage changes whenever the database may have lost transactions whose IDs it then gives out again.
type lineage struct {
	cluster              string
	timeline, databaseID uint32
	recovered            string
}

// mark is a point in a database's history.
type mark struct {
	lineage
	started string
	nextID  uint64
}

func (b boot) mark(state serverState) mark {
	return mark{lineage{b.cluster, b.timeline, state.DatabaseID, state.Recovered}, b.started, state.NextID}
}

func (m mark) String() string {
	return fmt.Sprintf("%s %s %d %d %d %s", m.cluster, m.started, m.nextID, m.timeline, m.databaseID, m.recovered)
}

// continues reports that no transaction ID seen at an earlier mark can have been given out again. A mark of the first
// release ends after its third field, and so cannot show that.
func (b boot) continues(earlier string, state serverState) bool {
	var then mark
	_, err := fmt.Sscan(earlier, &then.cluster, &then.started, &then.nextID, &then.timeline, &then.databaseID, &then.recovered)
	now := b.mark(state)
	switch {
	case err != nil || then.lineage != now.lineage:
		return false
	case then.started == now.started:
		return now.nextID >= then.nextID
	default:
		return b.resumedAt >= then.nextID
	}
}
