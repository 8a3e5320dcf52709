package verify

import (
	"encoding/json"

	"github.com/tideline-sync/tideline/internal/row"
)

// maxKeys is how many keys a Report lists for each kind of row.
const maxKeys = 100

// Report is what a comparison found. After a repair it still lists what was wrong.
type Report struct {
	Table string `json:"table"`
	// Equal is set when every row was judged, and none is at fault.
	Equal bool `json:"equal"`
	// Faulty is set when there is a Problem, or a row is missing, extra or different.
	Faulty bool `json:"faulty"`
	// Rows counts the source's rows. Kept counts those that a followed table holds on to, which are no fault.
	Rows      int64  `json:"rows"`
	Kept      int64  `json:"kept"`
	Missing   Faults `json:"missing"`
	Extra     Faults `json:"extra"`
	Different Faults `json:"different"`
	// Unjudged holds the rows that changed meanwhile and were never seen equal. They are no fault, and no proof.
	Unjudged Faults `json:"unjudged"`
	// Problem is a fault of the table as a whole.
	Problem  string `json:"problem,omitempty"`
	Repaired bool   `json:"repaired,omitempty"`
	Error    string `json:"error,omitempty"`
}

// OnlyUnjudged reports that nothing but unjudged rows keeps the table from being equal.
func (r Report) OnlyUnjudged() bool { return r.Unjudged.Count > 0 && !r.Faulty && r.Error == "" }

// concluded fills in the outcome from the findings.
func (r Report) concluded() Report {
	r.Faulty = r.Problem != "" || r.Missing.Count+r.Extra.Count+r.Different.Count > 0
	r.Equal = !r.Faulty && r.Unjudged.Count == 0
	return r
}

// Faults counts rows, and gives the first keys, each as a JSON array.
type Faults struct {
	Count int64             `json:"count"`
	Keys  []json.RawMessage `json:"keys,omitempty"`
}

func (f *Faults) add(key row.Row) {
	f.Count++
	if f.Count > maxKeys {
		return
	}
	var text []byte
	for _, value := range key.Values() {
		text = value.AppendJSON(append(text, ','))
	}
	text[0] = '['
	f.Keys = append(f.Keys, append(text, ']'))
}
