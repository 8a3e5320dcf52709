package postgres

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// A session reports its write counters only when it goes idle, which a job that commits in batches never does. Before
// version 15, one that goes idle soon after its last report makes none either. So each probe also looks at the sessions,
// and moves the change tokens of the tables that may have been written with no report:
//
//   - One table's, when a transaction that was seen writing to it has ended.
//   - Every table's, when a session has not been seen idle for unreportedFor, and has ended a transaction meanwhile.
//     A session that is first seen inside a transaction may have ended one just before, if anything was committed then.
//
// Where the sessions tell nothing, the whole server counts as one that is never idle, and ends one with each commit.
const unreportedFor = 8 * time.Second

// session is one that is in a transaction.
type session struct {
	transaction string
	// writes holds the IDs of the tables that the transaction has locked for writing.
	writes []string
}

// sessionsQuery has a row for each lock: the session, its transaction, and any table with the partitioned ones above it.
var sessionsQuery = scalar(`concat_ws(' ', l.pid, l.virtualtransaction, l.relation,
	(SELECT string_agg(relid::oid::text, ' ') FROM pg_partition_ancestors(l.relation)))`,
	`pg_locks l WHERE (`+isTransactionLock+` OR l.locktype = 'relation' AND l.mode = 'RowExclusiveLock') AND l.pid IS NOT NULL AND `+mayWrite)

// parseSessions keeps only the writes to the given tables.
func parseSessions(locks, tables []string) map[string]session {
	sessions := map[string]session{}
	for _, lock := range locks {
		fields := strings.Fields(lock)
		written := slices.DeleteFunc(fields[2:], func(id string) bool { return !slices.Contains(tables, id) })
		sessions[fields[0]] = session{transaction: fields[1], writes: append(sessions[fields[0]].writes, written...)}
	}
	return sessions
}

// unreported counts the hints of such writes. It is safe for concurrent use.
type unreported struct {
	mu       sync.Mutex
	snapshot string
	// committedAt is when the snapshot was last seen to have moved.
	committedAt time.Time
	probedAt    time.Time
	busy        map[string]busySession

	ofAll   int
	ofTable map[string]int
}

// busySession has been in a transaction at every probe since a time, when it was in the transaction first.
type busySession struct {
	session
	since time.Time
	first string
	// afterCommit is set if it was first seen within reportDelay of a commit.
	afterCommit bool
	// heard is a time before which each of its commits has moved the tokens.
	heard time.Time
}

// reportDelay is how long an idle session may put off its report.
const reportDelay = 11 * time.Second

// note takes what a probe has seen. sessions is nil where they tell nothing. It returns source.News.Heard: a session that
// is seen idle has reported every commit that is older than reportDelay.
func (u *unreported) note(snapshot string, sessions map[string]session, now time.Time) (heard time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if snapshot != u.snapshot {
		u.snapshot = snapshot
		u.committedAt = now
	}
	if sessions == nil {
		sessions = map[string]session{"": {transaction: snapshot}}
		if _, known := u.busy[""]; !known {
			// What was committed before this probe is not known.
			u.busy = map[string]busySession{"": {since: now}}
		}
	}
	u.noteEndedWrites(sessions)

	busy := make(map[string]busySession, len(sessions))
	doubt := false
	heard = now.Add(-reportDelay)
	for id, s := range sessions {
		b, known := u.busy[id]
		if !known {
			b = busySession{since: now, first: s.transaction, afterCommit: now.Sub(u.committedAt) < reportDelay, heard: u.probedAt.Add(-reportDelay)}
		}
		b.session = s
		busy[id] = b
		mayHaveCommitted := b.afterCommit || s.transaction != b.first && !u.committedAt.Before(b.since)
		doubt = doubt || now.Sub(b.since) >= unreportedFor && mayHaveCommitted
		if mayHaveCommitted && b.heard.Before(heard) {
			heard = b.heard
		}
	}
	u.busy = busy
	u.probedAt = now
	if !doubt {
		return heard
	}
	// The passes that follow read what every session has committed so far.
	u.ofAll++
	for id, s := range sessions {
		busy[id] = busySession{session: s, since: now, first: s.transaction, heard: now}
	}
	return heard
}

// noteEndedWrites needs u.mu.
func (u *unreported) noteEndedWrites(sessions map[string]session) {
	if u.ofTable == nil {
		u.ofTable = map[string]int{}
	}
	for id, was := range u.busy {
		if sessions[id].transaction == was.transaction {
			continue
		}
		for _, table := range was.writes {
			u.ofTable[table]++
		}
	}
}

// addTo completes a table's change token.
func (u *unreported) addTo(token, table string) string {
	u.mu.Lock()
	defer u.mu.Unlock()
	if hints := u.ofAll + u.ofTable[table]; hints > 0 {
		return fmt.Sprint(token, "+", hints)
	}
	return token
}
