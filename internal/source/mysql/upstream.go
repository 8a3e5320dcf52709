package mysql

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

// A server that replicates another shows nothing new while it is stopped or behind, and that proves nothing of the data.
// Only a login with REPLICATION CLIENT, or MariaDB's SLAVE MONITOR, can see it.
const (
	// smallLag fits into the slack that a probe's word has anyway.
	smallLag = 5 * time.Second
	// A server's answer stands for lagLasts, and for noLagLasts if it has refused, or replicates none.
	lagLasts   = 2 * time.Second
	noLagLasts = 10 * time.Second
)

// replicationLag is zero for a server that replicates none, or does not tell.
type replicationLag struct {
	behind  time.Duration
	stalled bool
}

func (l replicationLag) isSmall() bool { return !l.stalled && l.behind <= smallLag }

func (l replicationLag) addTo(table *source.Table) {
	table.Behind = l.behind
	table.Stalled = l.stalled
	if l.stalled {
		table.Warnings = append(table.Warnings, "the source is a replica that has stopped replicating, so the table's lag grows; "+
			"start its replication again, or if it has become the primary, run RESET REPLICA ALL (or RESET SLAVE ALL) on it")
	}
}

// upstream keeps the last answer. It is safe for concurrent use.
type upstream struct {
	mu    sync.Mutex
	lag   replicationLag
	until time.Time
}

func (s *Source) replicationLag(ctx context.Context) (replicationLag, error) {
	u := &s.upstream
	u.mu.Lock()
	lag, stands := u.lag, time.Now().Before(u.until)
	u.mu.Unlock()
	if stands {
		return lag, nil
	}
	lag, isReplica, err := s.askForLag(ctx)
	if err != nil {
		return lag, err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.lag = lag
	u.until = time.Now().Add(noLagLasts)
	if isReplica {
		u.until = time.Now().Add(lagLasts)
	}
	return lag, nil
}

// askForLag takes the worst of the server's channels. One that has stopped, or has lost its primary, has no seconds to show.
func (s *Source) askForLag(ctx context.Context) (lag replicationLag, isReplica bool, err error) {
	// The version, which decides the statement, is known once there is a connection.
	if s.version.Load() == nil {
		if _, err := s.strings(ctx, "DO 0"); err != nil {
			return lag, false, err
		}
	}
	var columns []string
	err = s.session(ctx, request{statements: []string{s.version.Load().replicaStatus()}, columns: &columns}, func(_ int, texts [][]byte) error {
		if at := slices.IndexFunc(columns, func(name string) bool { return strings.HasPrefix(name, "Seconds_Behind_") }); at >= 0 {
			seconds, _ := strconv.Atoi(string(texts[at]))
			lag = replicationLag{behind: max(lag.behind, time.Duration(seconds)*time.Second), stalled: lag.stalled || texts[at] == nil}
			isReplica = true
		}
		return nil
	})
	if source.IsPermanent(err) || errors.As(err, &source.QuotingError{}) {
		return replicationLag{}, false, nil
	}
	return lag, isReplica, err
}
