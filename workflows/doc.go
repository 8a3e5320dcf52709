// Package workflows holds ReplicateTable, the workflow that keeps one table up to date. It does no I/O. It pulls pages,
// has them written, and waits for as long as the last result says.
//
// The five public packages make up the system:
//
//	workflows    loops: PullPage, UpsertPage, a timer or a signal
//	activities   does each of those steps on the worker, which has the source's connections and the SQLite file
//	worker       opens the replica, and registers the workflow and its activities
//	starter      starts, signals and queries the workflows
//	api          serves reads, and turns HTTP requests into signals
//
// # One pass
//
// The table orders moves alone, and two pages' worth of its rows have changed.
//
//	PullPage(from: a)   Staged, to: b       The worker reads a page, and keeps it in memory.
//	UpsertPage(b)       Written             The rows and the checkpoint b commit together.
//	PullPage(from: b)   StagedLast, to: c   This pull runs beside the write of b.
//	UpsertPage(c)       Idle, next: 5 s     The workflow's position is now c.
//	timer                                   A signal cuts the wait short.
//
// History holds a, b and c, and never a row. A page is written only if it starts at the replica's checkpoint. So a page that
// is repeated or lost does no harm: the outcome is Stale, and the next pull starts where the replica stands.
// A pass that finds no change is one PullPage, whose outcome is Idle.
//
// # One round
//
// By default the tables of a source are a group, and readers see them all as of one instant. The group has orders, lines
// and users. A transaction has changed the first two, and the worker's probe has noticed that.
//
//	orders   signal changed
//	orders   PullPage     StagedLast    It takes the snapshot, finds that orders and lines differ, and reads its own page.
//	lines    signal changed
//	lines    PullPage     StagedLast    It reads under the same snapshot.
//	orders   UpsertPage   Idle          The page is stored, but held back from readers. The workflow waits for a signal.
//	lines    UpsertPage   Idle          So is this page. No other is due, so the result says to pull again at once.
//	lines    PullPage     StagedLast    It checks that no migration has come between, and ends the snapshot.
//	lines    UpsertPage   Idle          One transaction shows both tables. This workflow now has the group's timer.
//
// The workflow of users has done nothing. If lines fails, or stays locked, the next round goes on without it. Its own
// workflow then catches up with ordinary passes, and a later round takes it back.
//
// The workflow knows nothing of groups: the code for a round is the code for a pass. That is pass.go. table.go has the
// loop around it, signals.go the commands, and add.go the start of a workflow that Tideline has not started itself.
package workflows
