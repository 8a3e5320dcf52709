package plan

// Reason says why a unit runs, or why it does not. Status shows these words.
type Reason string

// The reasons to run.
const (
	Start      Reason = "start"
	Configured Reason = "configured"
	Asked      Reason = "asked"
	Woken      Reason = "woken"
	Clock      Reason = "clock"
	Fresh      Reason = "fresh"
	Changed    Reason = "changed"
	Logged     Reason = "log"
	Gap        Reason = "gap"
	Interval   Reason = "interval"
	Scheduled  Reason = "schedule"
	Rechecked  Reason = "recheck"
	Reconciled Reason = "reconcile"
	Retry      Reason = "retry"
	Joined     Reason = "joined"
)

// The reasons not to run.
const (
	Paused  Reason = "paused"
	Asleep  Reason = "asleep"
	Unasked Reason = "unasked"
	Held    Reason = "held"
)

var clauses = map[Reason]string{
	Start:      "Tideline has started, or the table is new",
	Configured: "its settings or its group have changed, or it was resumed",
	Asked:      "someone has asked for it",
	Woken:      "a read has ended its sleep",
	Clock:      "the machine has slept, or its clock was set",
	Fresh:      "a query wants fresh rows",
	Changed:    "a probe shows that it may have changed at the source",
	Logged:     "the log has named changed rows",
	Gap:        "the log does not cover the time since the last pass",
	Interval:   "its interval is over",
	Scheduled:  "its schedule says so",
	Rechecked:  "a recheck is due",
	Reconciled: "it is to be reconciled",
	Retry:      "it is tried again after a failure",
	Joined:     "a table is ready to join its group",
	Held:       "its group waits for a member",
	Paused:     "it is paused",
	Asleep:     "nobody reads it",
	Unasked:    "no server runs, and nobody has asked for it",
}

// Because is the reason as a clause about a table.
func (r Reason) Because() string {
	if clause, known := clauses[r]; known {
		return clause
	}
	return "it is due"
}

// Runs reports whether it is a reason to run.
func (r Reason) Runs() bool { return r != Paused && r != Asleep && r != Unasked && r != Held }
