package postgres

import (
	"context"
	"fmt"
	"strconv"
	"time"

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
	Snapshot  string
	Zone      string
	// ShowsLocks is set if the login may read pg_locks.
	ShowsLocks bool
}

func (s *Source) serverJSON() string {
	// A server that has no statistics answers with the present time.
	recovered := "(SELECT extract(epoch FROM stats_reset)::text FROM pg_stat_get_archiver() WHERE stats_reset < now())"
	if s.statisticsWithheld.Load() {
		recovered = "NULL"
	}
	return `json_build_object('database', current_database(), 'zone', current_setting('tideline.zone'),
		'databaseId', (SELECT oid::int8 FROM pg_database WHERE datname = current_database()),
		'started', extract(epoch FROM pg_postmaster_start_time())::text, 'standby', pg_is_in_recovery(),
		'showsLocks', ` + mayReadLocks + `, 'snapshot', ` + snapshotText + `, 'recovered', coalesce(` + recovered + `, 'unknown'), 'nextId', txid_snapshot_xmax(txid_current_snapshot()))`
}

// boot is one run of the server, as a primary or as a standby.
type boot struct {
	started, recovered string
	standby            bool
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
	known := s.latestBoot()
	if known.started == state.Started && known.recovered == state.Recovered && known.standby == state.Standby {
		return known, nil
	}
	results, err := s.strings(ctx, scalar(`system_identifier || ' ' || greatest(timeline_id, min_recovery_end_timeline) || ' ' || CASE
		WHEN checkpoint_lsn = redo_lsn AND checkpoint_time < pg_postmaster_start_time() + interval '1 minute'
		THEN (split_part(next_xid, ':', 1)::int8 << 32) + split_part(next_xid, ':', 2)::int8 ELSE 0 END`,
		"pg_control_system() s, pg_control_checkpoint() c, pg_control_recovery() r"))
	known = boot{started: state.Started, recovered: state.Recovered, standby: state.Standby, cluster: "unknown"}
	switch {
	case source.IsPermanent(err): // Some hosts withhold these functions.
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

// latestBoot is that of the last description.
func (s *server) latestBoot() boot {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastBoot
}

// mark is a point in a database's history.
type mark struct {
	cluster              string
	timeline, databaseID uint32
	started, recovered   string
	standby              bool
	nextID               uint64
}

func (b boot) mark(state serverState) mark {
	return mark{
		cluster:    b.cluster,
		timeline:   b.timeline,
		databaseID: state.DatabaseID,
		started:    b.started,
		recovered:  state.Recovered,
		standby:    b.standby,
		nextID:     state.NextID,
	}
}

func (m mark) String() string {
	return fmt.Sprintf("%s %s %d %d %d %s %t", m.cluster, m.started, m.nextID, m.timeline, m.databaseID, m.recovered, m.standby)
}

// since judges whether a transaction ID that was seen at an earlier mark can have been given out again. A mark of the
// first release ends after its third field, and so cannot show that it has not.
func (b boot) since(earlier string, state serverState) source.Continuity {
	var then mark
	_, err := fmt.Sscan(earlier, &then.cluster, &then.started, &then.nextID, &then.timeline, &then.databaseID, &then.recovered, &then.standby)
	now := b.mark(state)
	if err != nil || then.cluster != now.cluster || then.timeline != now.timeline || then.databaseID != now.databaseID {
		return source.Diverged
	}
	otherRun := then.started != now.started
	switch {
	case otherRun && (then.standby || now.standby) && now.timeline != 0:
		// A standby shows only what is safely in the log of its timeline, however far it lags.
		return source.Unbroken
	case now.nextID < then.nextID:
		return source.Diverged
	case then.recovered != now.recovered:
		return b.sinceCrash(then, now)
	case !otherRun:
		return source.Unbroken
	case b.resumedAt >= then.nextID:
		// A copy of the files that was put back, written to and restarted looks the same.
		return source.Interrupted
	default:
		// Once a checkpoint has overwritten resumedAt, a restart cannot be told from a copy of the files that was put back.
		return afterRestart(then, now)
	}
}

// shortRun is how briefly a server runs that sleeps when it is idle, or is stopped each night.
const shortRun = 48 * time.Hour

// afterRestart is for a server whose row versions prove nothing any more.
func afterRestart(then, now mark) source.Continuity {
	before, errBefore := strconv.ParseFloat(then.started, 64)
	started, errStarted := strconv.ParseFloat(now.started, 64)
	if errBefore == nil && errStarted == nil && started > before && started-before < shortRun.Seconds() {
		return source.Restarting
	}
	return source.Diverged
}

// sinceCrash trusts row versions only if the crash ended the last run, and this one resumed above all IDs that were seen.
func (b boot) sinceCrash(then, now mark) source.Continuity {
	started, errStarted := strconv.ParseFloat(now.started, 64)
	recovered, errRecovered := strconv.ParseFloat(now.recovered, 64)
	inThisRun := errStarted == nil && errRecovered == nil && recovered >= started
	if then.started != now.started && inThisRun && b.resumedAt >= then.nextID {
		return source.Interrupted
	}
	return afterRestart(then, now)
}
