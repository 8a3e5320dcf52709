// Package replica owns the SQLite file: its schema, the tables' definitions and checkpoints, and every write.
//
// The file holds an ordinary table for each replicated one, which any SQLite reader can use. Beside them are
// Tideline's own tables, named _tideline_*: each table's definition and checkpoint, the key ranges that are compared
// with the source, tables being rebuilt, and rows that were set aside.
//
// Rows arrive in a [Batch], which has a [Page] for each of some tables. A page names the checkpoint it starts from and the one
// it leads to. [Replica.Commit] waits for the one connection that writes, and refuses the batch with [ErrStale] unless each
// table stands at its page's start. Otherwise it writes the rows and the new checkpoints in one transaction, so a crash keeps
// both or neither, and no page is applied twice. A batch may be held back from readers until a later one shows it.
// A first copy or a rebuild fills a second table, which gets the name when it is complete.
//
// The files, by job:
//
//   - The file itself: replica.go opens it and runs transactions, format.go has its schema and migrations,
//     format_three.go converts stored values, and settings.go the settings on record.
//   - What is known of a table: table.go, contents.go and layout.go.
//   - Committing: batch.go has the transaction, page.go defines a page, and commit.go has its steps. upsert.go writes rows,
//     ranges.go keeps the key ranges, unlisted.go deletes rows that no range lists, deferred.go holds pages back, and
//     instant.go records which tables are of one instant.
//   - Telling of a commit: change.go says what it has done to a table, and keys.go to which rows.
//   - A table's SQL: declare.go chooses types and constraints, rewrite.go changes them, exact.go keeps the digits of
//     long decimals, indexes.go the indexes, and statistics.go the query planner's figures.
//   - Rebuilds: build.go starts one and swaps it in, match.go pairs old columns with new ones, pair.go rows, and
//     added.go keeps the columns that the source does not have.
//   - Rows that the source no longer has: kept.go has the rule, transfer.go moves them to a table of another shape,
//     aside.go sets them aside, account.go counts them, dropped.go lets a column go, and restore.go puts them back.
//   - What the rules keep out: policy.go finds it, rules.go takes it out, and scrub.go erases its bytes.
//   - Copies with nothing of Tideline's in them: export*.go write all rows, and tenant_*.go one tenant's.
//   - audit.go reads rows for verification.
package replica
