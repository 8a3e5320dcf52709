// Package wait has the queues in which a pull waits, and notices a pull that is stuck.
//
// All that can be waited for has one order. Whoever holds something may wait only for what comes later in this list,
// so no two can wait for each other:
//
//  1. a unit's turn (engine/turn.go)
//  2. the right to list the sources' tables (Catalog.surveying)
//  3. a large page, which stays held until it is written (pull/budget.go)
//  4. a lane of the source's link (remote/link.go)
//  5. a connection from the source's pool
//  6. the right to change the definitions (Catalog.defining)
//  7. a connection that reads the replica, or the one that writes it (replica/replica.go)
//
// Two rules follow. A round holds a lane for all of its snapshot, so it reads into pages that no other table can hold.
// And a query's callback waits for nothing, not even what comes later, since the source holds locks until it returns.
//
// The net under that is the [Pulse]. A pull gets on while the source or SQLite works for it, or for one that holds what
// it waits for. Neither holds in a circle of waits, so [Pulse.Watch] ends that with an error.
package wait
