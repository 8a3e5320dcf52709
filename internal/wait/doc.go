// Package wait has the queues in which work waits.
//
// Everything that can be waited for has one lock order. Whoever holds something may wait only for what comes later in
// this list, so there is no deadlock:
//
//  1. a table's turn to pull (replicate/turn.go)
//  2. the right to list the sources' tables (catalog)
//  3. a large page, which stays reserved until it is written (replicate/pull/memory.go)
//  4. a lane of the source's link (source/reader/link.go)
//  5. a connection from the source's pool
//  6. the right to change the definitions (catalog)
//  7. a connection that reads the replica, or the one that writes it (replica/replica.go)
//
// Two rules follow. A round holds a lane for as long as its snapshot lasts, so it has large pages of its own.
// And a query's callback waits for nothing at all, since the source holds locks until the callback returns.
package wait
