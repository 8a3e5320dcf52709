package replica

import (
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Instant is a moment of a source, and the tables that readers see as they all were then. _tideline_instants holds the
// latest of each source.
type Instant struct {
	SourceID string
	At       time.Time
	Position source.Position
	// Tables has the name of each table. Its value, in a Batch, is the checkpoint at which the table must stand.
	Tables map[string]string
}

// instants are by source. Once a map is in use, it does not change.
type instants map[string]Instant

func (all instants) has(t Table) bool {
	_, listed := all[t.SourceID].Tables[t.Name()]
	return listed && t.Ready
}

// Instant returns a source's latest instant. Its At is zero if there is none.
func (r *Replica) Instant(sourceID string) Instant {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.instants[sourceID]
}

// AtInstant reports whether readers see a table as of its source's latest instant.
func (r *Replica) AtInstant(t Table) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.instants.has(t)
}

// BehindReason says why a table is not of its source's latest instant, by its record.
func (t Table) BehindReason() string {
	switch {
	case t.Stopped:
		return "it is no longer replicated"
	case t.Alone != "":
		return t.Alone
	case t.Paused:
		return "it is paused"
	case t.Error != "":
		return "it is failing"
	case t.AwaitsCopy():
		return "it is being copied"
	default:
		return "it has yet to join a round"
	}
}

func readInstants(conn *sqlite.Conn) (instants, error) {
	all := instants{}
	return all, conn.Query("SELECT source_id, instant_ts, tables, position FROM _tideline_instants LEFT JOIN _tideline_positions USING (source_id)", nil, func(r row.Row) error {
		v := r.Values()
		instant := Instant{SourceID: v[0].String(), At: time.UnixMilli(v[1].Int), Position: source.Position(v[3].Bytes), Tables: map[string]string{}}
		var names []string
		err := json.Unmarshal(v[2].Bytes, &names)
		for _, name := range names {
			instant.Tables[name] = ""
		}
		all[instant.SourceID] = instant
		return err
	})
}

// after saves and returns the instants that hold once a batch is shown. A table of the batch leaves every other instant.
func (all instants) after(conn *sqlite.Conn, batch Batch) (instants, error) {
	var changed []Instant
	shown := batch.Instant
	for sourceID, old := range all {
		hasPage := func(page *Page) bool {
			_, listed := old.Tables[page.Table]
			return listed
		}
		if shown != nil && shown.SourceID == sourceID || !slices.ContainsFunc(batch.Pages, hasPage) {
			continue
		}
		old.Tables = maps.Clone(old.Tables)
		for _, page := range batch.Pages {
			delete(old.Tables, page.Table)
		}
		changed = append(changed, old)
	}
	if shown != nil {
		next := *shown
		// The clock may have been set back.
		next.At = time.UnixMilli(max(next.At.UnixMilli(), all[next.SourceID].At.UnixMilli()))
		changed = append(changed, next)
	}
	next := maps.Clone(all)
	for _, instant := range changed {
		next[instant.SourceID] = instant
		if err := instant.save(conn); err != nil {
			return nil, err
		}
	}
	return next, nil
}

func (i Instant) save(conn *sqlite.Conn) error {
	names, _ := json.Marshal(append([]string{}, slices.Sorted(maps.Keys(i.Tables))...)) // Strings always encode.
	if err := conn.Exec("REPLACE INTO _tideline_instants VALUES (?, ?, ?)", i.SourceID, i.At.UnixMilli(), string(names)); err != nil {
		return err
	}
	return conn.Exec("REPLACE INTO _tideline_positions VALUES (?, ?)", i.SourceID, string(i.Position))
}
