// Package engine does what a table's workflow asks for: it pulls a page, stages it and writes it. It also keeps the set
// of tables, and what this process knows of each. It knows nothing of Temporal, and never decides to run: package
// control takes people's requests and signals the workflows, and the workflows call the engine.
//
// A row travels through four files:
//
//  1. workflows/table.go calls PullPage, and then UpsertPage.
//  2. internal/engine/pull.go has package pull read a page, and stages it in memory until upsert.go hands it on.
//  3. internal/pull/pull.go decides which rows the page needs. The SELECT itself is in remote/scan.go.
//  4. internal/replica/commit.go writes the rows and the new checkpoint in one transaction.
//
// The other files by job:
//
//   - Which tables there are: define.go, discover.go, survey.go, reload.go, links.go.
//   - What is known of one: state.go, and its parts in turn.go, stage.go, progress.go and activity.go.
//   - When it runs next: timing.go, watch.go, share.go, billing.go, failure.go and stall.go.
//   - Consistent groups: group.go, round.go and rota.go.
//   - The source's log: stream.go, subscriber.go, nudge.go and apply.go.
//   - What others are told: status.go, events.go, warnings.go, table_warnings.go.
package engine
