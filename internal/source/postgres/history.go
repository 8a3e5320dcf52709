package postgres

import (
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/source"
)

// boot is one run of the server.
type boot struct {
	started string
	// cluster is the system identifier, or "unknown".
	cluster string
	// resumedAt is the next transaction ID as the server started, or 0 if that is no longer on record.
	resumedAt uint64
}

// bootSince identifies the run of the server that started at the given time.
//
// The control file holds only the latest checkpoint. That is the one from start-up if nothing was logged while
// it ran, and it is not much younger than the server.
func (s *Source) bootSince(ctx context.Context, started string) (boot, error) {
	s.mu.Lock()
	known := s.lastBoot
	s.mu.Unlock()
	if known.started == started {
		return known, nil
	}
	results, err := s.strings(ctx, scalar(`system_identifier || ' ' || CASE
		WHEN checkpoint_lsn = redo_lsn AND checkpoint_time < pg_postmaster_start_time() + interval '1 minute'
		THEN (split_part(next_xid, ':', 1)::int8 << 32) + split_part(next_xid, ':', 2)::int8 ELSE 0 END`,
		"pg_control_system() s, pg_control_checkpoint() c"))
	known = boot{started: started, cluster: "unknown"}
	switch {
	case source.IsLasting(err): // Some hosts withhold these functions.
	case err != nil:
		return known, err
	case len(results[0]) == 1:
		_, _ = fmt.Sscan(results[0][0], &known.cluster, &known.resumedAt)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastBoot = known
	return known, nil
}

func (b boot) mark(nextID uint64) string { return fmt.Sprint(b.cluster, " ", b.started, " ", nextID) }

// continues reports that no transaction ID seen at an earlier mark can have been given out again.
func (b boot) continues(mark string, nextID uint64) bool {
	var cluster, started string
	var seen uint64
	if _, err := fmt.Sscan(mark, &cluster, &started, &seen); err != nil || cluster != b.cluster {
		return false
	}
	if started == b.started {
		return nextID >= seen
	}
	return b.resumedAt >= seen
}
