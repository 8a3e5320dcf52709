package engine_test

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tideline-sync/tideline/internal/engine"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/testbed"
)

const (
	bankSettings = "{consistent: true, pageSize: 90, tables: [account, clock, {table: journal, cursorColumn: tick}, ledger]}"
	// bankState sums up all tables in one statement. Every transaction moves the clock.
	bankState = `SELECT (SELECT tick FROM clock), (SELECT count(*) FROM account), (SELECT coalesce(sum(id * (balance + 7)), 0) FROM account),
		(SELECT count(*) FROM ledger), (SELECT coalesce(sum(account * amount), 0) FROM ledger), (SELECT sum(tick) FROM journal)`
)

// bank has one writer, which notes every state that it commits. ledger has no key, and journal is followed.
type bank struct {
	kind    string
	db      *testbed.Database
	admin   testbed.Session
	replica *copyOf
	// transact runs statements on one connection.
	transact func(statements ...string)
	tick     int
	states   map[string]bool
	// logged banks are read through the log, which needs a key on ledger too. Every other commit is asynchronous there.
	logged bool
	spare  bool
}

func openBank(t testbed.T, kind string, db *testbed.Database) *bank {
	b := &bank{kind: kind, db: db, states: map[string]bool{}, logged: strings.Contains(db.URL, testbed.LoggedMark)}
	ledgerKey := ""
	if b.logged {
		b.kind = "PostgreSQL"
		ledgerKey = ", id serial PRIMARY KEY"
	}
	for _, table := range []string{"account", "clock", "journal", "ledger", "saved"} {
		db.Exec("DROP TABLE IF EXISTS " + table)
	}
	db.Exec("CREATE TABLE account (id int PRIMARY KEY, balance int)", "INSERT INTO account VALUES "+tuples(1, 300, "%d, 0"),
		"CREATE TABLE clock (id int PRIMARY KEY, tick int)", "INSERT INTO clock VALUES (1, 0)", "CREATE TABLE saved (id int, balance int)",
		"CREATE TABLE journal (tick int PRIMARY KEY)", "CREATE TABLE ledger (account int, amount int"+ledgerKey+")")
	b.transact = func(statements ...string) { db.Exec(statements...) }
	if path, isFile := strings.CutPrefix(db.URL, "sqlite:"); isFile {
		conn, err := sqlite.Open(path, sqlite.ReadWrite)
		require.NoError(t, err)
		t.Cleanup(conn.Close)
		b.transact = func(statements ...string) { require.NoError(t, conn.ExecAll(statements...)) }
	}
	b.commit()
	b.replica = replicate(t, db.URL, bankSettings)
	return b
}

func (b *bank) commit(statements ...string) {
	b.tick++
	if b.logged && b.tick%2 == 0 {
		statements = append(statements, "SET LOCAL synchronous_commit = off")
	}
	statements = append(statements, fmt.Sprint("UPDATE clock SET tick = ", b.tick), fmt.Sprintf("INSERT INTO journal VALUES (%d)", b.tick))
	b.transact(slices.Concat([]string{"BEGIN"}, statements, []string{"COMMIT"})...)
	b.states["[["+strings.Join(b.db.Exec(bankState)[0], ",")+"]]"] = true
}

// change draws one thing for the source to do.
func (b *bank) change(t *rapid.T) func() {
	id, other := rapid.IntRange(1, 300).Draw(t, "id"), rapid.IntRange(1, 300).Draw(t, "other")
	move := func(id, amount int) []string {
		return []string{fmt.Sprintf("UPDATE account SET balance = balance + %d WHERE id = %d", amount, id), fmt.Sprintf("INSERT INTO ledger VALUES (%d, %d)", id, amount)}
	}
	switch rapid.SampledFrom([]string{"transfer", "transfer", "transfer", "delete", "move a key", "reload", "rewrite", "migrate"}).Draw(t, "change") {
	case "transfer":
		return func() { b.commit(append(move(id, 5), move(other, -5)...)...) }
	case "delete":
		return func() {
			b.commit(fmt.Sprint("DELETE FROM account WHERE id = ", id), fmt.Sprint("DELETE FROM ledger WHERE account < ", other))
		}
	case "move a key":
		return func() { b.commit(fmt.Sprintf("UPDATE account SET id = %d WHERE id = %d", 1000+b.tick, id)) }
	case "reload":
		// Only PostgreSQL truncates within a transaction.
		empty := map[bool]string{true: "TRUNCATE account", false: "DELETE FROM account"}[b.kind == "PostgreSQL"]
		return func() {
			b.commit("INSERT INTO saved SELECT id, balance + 1 FROM account", empty, "INSERT INTO account (id, balance) SELECT * FROM saved", "DELETE FROM saved")
		}
	case "rewrite":
		rewrite := map[string]string{"PostgreSQL": "ALTER TABLE account ALTER balance TYPE int USING balance + 0", "MariaDB": "ALTER TABLE account FORCE", "SQLite": "VACUUM"}
		return func() { b.db.Exec(rewrite[b.kind]) }
	default:
		return func() {
			b.spare = !b.spare
			b.db.Exec(map[bool]string{true: "ALTER TABLE account ADD spare int DEFAULT 3", false: "ALTER TABLE account DROP COLUMN spare"}[b.spare])
		}
	}
}

// step runs a round, perhaps with a fault, while the source changes.
func (b *bank) step(t *rapid.T) {
	changes := make([]func(), rapid.IntRange(1, 4).Draw(t, "changes"))
	for i := range changes {
		changes[i] = b.change(t)
	}
	member := rapid.SampledFrom([]string{"account", "clock", "journal", "ledger"}).Draw(t, "member")
	fault := rapid.SampledFrom([]string{"none", "none", "none", "cancel", "crash", "resync", "kill the stream"}).Draw(t, "fault")
	delay := time.Duration(rapid.IntRange(0, 60).Draw(t, "delay")) * time.Millisecond
	var source sync.WaitGroup
	source.Go(func() {
		for _, change := range changes {
			change()
			// This only varies where in the round the next change falls.
			time.Sleep(delay / 4)
		}
	})
	// A round may fail while migrations run. What readers see is all that counts here.
	switch fault {
	case "cancel":
		brief, cancel := context.WithTimeout(ctx, delay)
		_, _ = b.replica.Pull(brief, member, "")
		cancel()
	case "crash":
		_, _ = b.replica.Pull(ctx, member, "")
		b.replica.restart(b.db.URL, bankSettings)
	case "kill the stream":
		if b.logged {
			b.admin.Exec("SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE database = current_database()")
		}
		_ = b.replica.pages(member, 1)
	case "resync":
		require.NoError(t, b.replica.Control(ctx, member, engine.Resync))
		fallthrough
	default:
		_ = b.replica.pages(member, 1)
	}
	source.Wait()
}

// read notes each state that the file shows, until stop is called.
func (b *bank) read() (stop func() []string) {
	var stopped atomic.Bool
	var seen []string
	var reader sync.WaitGroup
	reader.Go(func() {
		for last := false; !last; time.Sleep(2 * time.Millisecond) {
			last = stopped.Load()
			state, err := testbed.QueryJSON(filepath.Join(b.replica.dir, replica.FileName), bankState)
			if err == nil && (len(seen) == 0 || seen[len(seen)-1] != state) {
				seen = append(seen, state)
			}
		}
	})
	return func() []string {
		stopped.Store(true)
		reader.Wait()
		return seen
	}
}

func TestEveryStateThatAReaderSeesIsOneThatTheSourceHad(t *testing.T) {
	onEach(t, slices.Concat(mainKinds, loggedKinds), func(t *testing.T, k kind, db *testbed.Database) {
		var admin testbed.Session
		if db.Connect != nil {
			admin = db.Connect()
		}
		rapid.Check(t, func(t *rapid.T) {
			b := openBank(t, k.name, db)
			b.admin = admin
			stop := b.read()
			defer stop()
			for range 8 {
				b.step(t)
			}
			// A synchronous commit flushes the log.
			b.tick += b.tick % 2
			b.commit()
			b.replica.sync()
			tick := 0
			for _, state := range stop() {
				require.True(t, b.states[state], "the source never had %s", state)
				now, _ := strconv.Atoi(state[2:strings.Index(state, ",")])
				require.Greater(t, now, tick)
				tick = now
			}
			require.Equal(t, b.tick, tick)
		})
	})
}
