package status

import (
	"crypto/rand"
	"strconv"
	"strings"
	"sync"

	"github.com/tideline-sync/tideline/internal/replica"
)

// The journal keeps the latest changes to a replica's tables, in the order of their commits, for subscribers.
//
// A subscriber holds only a position, and reads on from there at its own pace. The journal lives in bounded memory, so it
// may no longer have what followed a position. It then says so: a gap is never silent.

const (
	maxBytes = 16 << 20
	// entryBytes is about what an entry takes beside its keys.
	entryBytes = 200
)

// Position is a place in one process's journal. Any other text is a position before a gap.
type Position string

// Lost is a position before a gap in every journal.
const Lost Position = "lost"

// Entry is a change as a subscriber gets it.
type Entry struct {
	replica.Change
	// Position is the place after it.
	Position Position
	// More is set if the subscriber's next event is of the same commit.
	More bool
}

type entry struct {
	replica.Change
	// commit is the number of the first entry of its commit.
	commit uint64
}

func (e entry) bytes() int {
	size := entryBytes
	if e.Cursor != nil {
		size += len(*e.Cursor)
	}
	if e.Keys != nil {
		size += cap(e.Keys.Upserted) + cap(e.Keys.Deleted)
	}
	return size
}

// Selection is a set of tables, by name. nil stands for all.
type Selection map[string]bool

// Has reports whether a table is selected.
func (s Selection) Has(table string) bool { return s == nil || s[table] }

// Journal is safe for concurrent use.
type Journal struct {
	// epoch tells this journal's positions from those of any other.
	epoch string

	mu sync.Mutex
	// kept is set once a subscriber has come, and keyed holds the tables whose keys one has asked for. Neither is ever
	// taken back, since the subscriber may return.
	kept  bool
	keyed Selection
	// Entries are numbered from 1. The first dropped of them are gone, and lastDropped has each table's last among those.
	entries     []entry
	bytes       int
	dropped     uint64
	lastDropped map[string]uint64
	grown       chan struct{}
}

// NewJournal returns an empty journal.
func NewJournal() *Journal {
	return &Journal{epoch: rand.Text()[:12], keyed: Selection{}, lastDropped: map[string]uint64{}, grown: make(chan struct{})}
}

// Keep has the journal keep changes from now on, with the keys of the given tables, and returns that position.
func (j *Journal) Keep(keysOf Selection) Position {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.kept = true
	if keysOf == nil {
		j.keyed = nil
	}
	for table := range keysOf {
		if j.keyed != nil {
			j.keyed[table] = true
		}
	}
	return j.position(j.last())
}

// WantsKeys reports whether a subscriber has asked for a table's.
func (j *Journal) WantsKeys(table string) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.keyed.Has(table)
}

// Grown is closed by the next Append.
func (j *Journal) Grown() <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.grown
}

// Append adds the changes of one commit.
func (j *Journal) Append(changes []replica.Change) {
	j.mu.Lock()
	defer j.mu.Unlock()
	close(j.grown)
	j.grown = make(chan struct{})
	if !j.kept {
		return
	}
	commit := j.last() + 1
	for _, change := range changes {
		if change.Rebuilt || change.Dropped {
			j.forgetKeys(change.Table)
		}
		e := entry{change, commit}
		j.entries = append(j.entries, e)
		j.bytes += e.bytes()
	}
	for j.bytes > maxBytes {
		j.dropOldest()
	}
}

// After returns what has followed a position in some tables, and the position to go on from. If whole is false, there
// is a gap, and there are no events.
func (j *Journal) After(from Position, tables Selection) (events []Entry, next Position, whole bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	next = j.position(j.last())
	seen, known := j.number(from)
	if !known || j.hasDropped(tables, seen) {
		return nil, next, false
	}
	var lastCommit uint64
	for number := max(seen, j.dropped) + 1; number <= j.last(); number++ {
		e := j.entries[number-j.dropped-1]
		if !tables.Has(e.Table) {
			continue
		}
		if e.commit == lastCommit {
			events[len(events)-1].More = true
		}
		lastCommit = e.commit
		events = append(events, Entry{Change: e.Change, Position: j.position(number)})
	}
	return events, next, true
}

// The methods below need j.mu.

func (j *Journal) last() uint64 { return j.dropped + uint64(len(j.entries)) }

func (j *Journal) position(number uint64) Position {
	return Position(j.epoch + "-" + strconv.FormatUint(number, 10))
}

func (j *Journal) number(p Position) (number uint64, known bool) {
	epoch, digits, _ := strings.Cut(string(p), "-")
	number, err := strconv.ParseUint(digits, 10, 64)
	return number, err == nil && epoch == j.epoch && number <= j.last()
}

// hasDropped looks only at the selected tables, so that a busy one costs the subscribers of a quiet one no gap.
func (j *Journal) hasDropped(tables Selection, after uint64) bool {
	if after >= j.dropped {
		return false
	}
	for table, last := range j.lastDropped {
		if last > after && tables.Has(table) {
			return true
		}
	}
	return false
}

func (j *Journal) dropOldest() {
	j.dropped++
	j.lastDropped[j.entries[0].Table] = j.dropped
	j.bytes -= j.entries[0].bytes()
	j.entries[0] = entry{}
	j.entries = j.entries[1:]
}

// forgetKeys keeps a replay from naming rows that a drop or a narrower rule has taken away.
func (j *Journal) forgetKeys(table string) {
	for i := range j.entries {
		if e := &j.entries[i]; e.Table == table {
			j.bytes -= e.bytes()
			e.Keys = nil
			j.bytes += e.bytes()
		}
	}
}
