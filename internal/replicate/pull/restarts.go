package pull

import (
	"encoding/json"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Row versions are the cheapest hashes, but after a restart that cannot be told from a restore, every row must be sent
// again. So the tables of a server that keeps restarting are hashed by their values, until it has run for byValuesFor.
const byValuesFor = 14 * 24 * time.Hour

// pointInHistory is the part of a checkpoint that says what its row versions are worth.
type pointInHistory struct {
	// History is source.Table.History at the last page.
	History string `json:"history,omitempty"`
	// Restarted is when the source was last found source.Restarting.
	Restarted time.Time `json:"restarted,omitzero"`
}

func (h pointInHistory) continuity(table *source.Table) source.Continuity {
	if table.Since == nil {
		return source.Unbroken
	}
	return table.Since(h.History)
}

func (h pointInHistory) lastRestart(table *source.Table) time.Time {
	if h.continuity(table) == source.Restarting {
		return time.Now()
	}
	return h.Restarted
}

// chooseHash has the reader hash values if the stored checkpoint shows a source that keeps restarting.
func chooseHash(reader *reader.Reader, stored json.RawMessage) {
	var h pointInHistory
	if reader.HasVersions() && json.Unmarshal(stored, &h) == nil && time.Since(h.lastRestart(reader.Table)) < byValuesFor {
		reader.HashValues()
	}
}
