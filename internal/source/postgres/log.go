package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tideline-sync/tideline/internal/source"
)

// stream is a source.Log on a temporary slot, which goes with its connection.
type stream struct {
	source *Source
	direct *direct
	conn   *pgconn.PgConn
	slot   string
	// publicationsSQL hashes the publications' definitions, and publications is what it gave before the slot was made.
	publicationsSQL, publications string

	// received is confirmed at once, as nothing is ever asked for again.
	received atomic.Uint64
	sending  sync.Mutex
}

// streamSettings give values the form that settings does. The server ends the stream of a process that hangs, and gives
// up a slot that open transactions hold up for long.
var streamSettings = map[string]string{
	"replication":        "database",
	"TimeZone":           "UTC",
	"DateStyle":          "ISO, YMD",
	"IntervalStyle":      "postgres",
	"extra_float_digits": "3",
	"bytea_output":       "hex",
	"wal_sender_timeout": "15s",
	"lock_timeout":       "30s",
	"statement_timeout":  "0",
	"application_name":   readerName,
}

// OpenLog implements source.LogSource.
func (s *Source) OpenLog(ctx context.Context, publications []string) (source.Log, error) {
	d, isDirect := s.link.(*direct)
	if !isDirect {
		return nil, errors.New("StarbaseDB passes on no replication stream")
	}
	config := d.config.Copy()
	maps.Copy(config.RuntimeParams, streamSettings)
	conn, err := pgconn.ConnectConfig(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("no replication connection, as happens without REPLICATION or through a pooler: %w", d.cause(err))
	}
	st := &stream{source: s, direct: d, conn: conn, slot: "tideline_" + strings.ToLower(rand.Text()[:16])}
	if err := st.start(ctx, publications); err != nil {
		st.Close()
		awaitEnd(conn)
		return nil, d.cause(err)
	}
	return st, nil
}

// cause is explain without a remedy, since a table that cannot use the log does not fail.
func (d *direct) cause(err error) error {
	var server *pgconn.PgError
	var connecting *pgconn.ConnectError
	switch {
	case errors.As(err, &server):
		return errors.New(server.Message)
	case errors.As(err, &connecting):
		return d.explain(err)
	default:
		return err
	}
}

func (st *stream) start(ctx context.Context, wanted []string) error {
	st.publicationsSQL = publicationsSQL(wanted, st.conn.ParameterStatus("server_version"))
	results, err := st.source.strings(ctx, scalar(st.publicationsSQL, "(SELECT) once"),
		scalar("quote_ident(pubname)", "pg_publication p WHERE "+isNamed(wanted)))
	if err != nil {
		return err
	}
	if len(results[1]) == 0 {
		return fmt.Errorf("the publication %q does not exist", wanted[0])
	}
	st.publications = results[0][0]
	// From version 14 on, a server that waits for the slot then notices that this process has died.
	_ = st.conn.Exec(ctx, "SET client_connection_check_interval = '1s'").Close()
	options := pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "NOEXPORT_SNAPSHOT", Mode: pglogrepl.LogicalReplication}
	if _, err := pglogrepl.CreateReplicationSlot(ctx, st.conn, st.slot, "pgoutput", options); err != nil {
		return err
	}
	// The replication protocol has no backslash escapes.
	names := "'" + strings.ReplaceAll(strings.Join(results[1], ","), "'", "''") + "'"
	return pglogrepl.StartReplication(ctx, st.conn, st.slot, 0, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{"proto_version '1'", "publication_names " + names},
	})
}

func isNamed(publications []string) string {
	quoted := make([]string, len(publications))
	for i, name := range publications {
		quoted[i] = quoteText(name)
	}
	return "p.pubname IN (" + strings.Join(quoted, ", ") + ")"
}

func publicationsSQL(publications []string, version string) string {
	schemas := "NULL"
	if major, _ := strconv.Atoi(majorVersion.FindString(version)); major >= 15 {
		schemas = "(SELECT sum(hashoid(oid)) FROM pg_publication_namespace WHERE pnpubid = p.oid)"
	}
	return `(SELECT coalesce(sum(hashtext(concat_ws(':', p.oid, p.xmin, (SELECT sum(hashoid(oid)) FROM pg_publication_rel WHERE prpubid = p.oid), ` +
		schemas + `))), 0)::text FROM pg_publication p WHERE ` + isNamed(publications) + ")"
}

func (st *stream) AskPosition() error { return st.confirm(true) }

func (st *stream) confirm(ask bool) error {
	st.sending.Lock()
	defer st.sending.Unlock()
	status := pglogrepl.StandbyStatusUpdate{WALWritePosition: pglogrepl.LSN(st.received.Load()), ReplyRequested: ask}
	return pglogrepl.SendStandbyStatusUpdate(context.Background(), st.conn, status)
}

// Close closes the socket itself, which is safe beside Receive.
func (st *stream) Close() { _ = st.conn.Conn().Close() }

func (st *stream) Look(ctx context.Context, tables []string) (source.LogLook, error) {
	type state struct {
		Snapshot, Publications string
		Flushed                uint64
		KeptFrom               *uint64
		Revisions              map[string]string
	}
	states, err := queryJSON[state](ctx, st.source, `json_build_object('snapshot', txid_current_snapshot()::text,
		'flushed', pg_current_wal_flush_lsn() - '0/0', 'publications', `+st.publicationsSQL+`,
		'keptFrom', (SELECT restart_lsn - '0/0' FROM pg_get_replication_slots() WHERE slot_name = '`+st.slot+`'),
		'revisions', (SELECT json_object_agg(c.oid, hashtextextended(`+withPartitions(ownCatalog)+`, 0)::text) FROM pg_class c WHERE `+hasOID(tables)+`))`,
		"(SELECT) once")
	switch {
	case err != nil:
		return source.LogLook{}, err
	case len(states) != 1 || states[0].KeptFrom == nil:
		return source.LogLook{}, errors.New("the server that answers queries does not have the stream's slot")
	case states[0].Publications != st.publications:
		return source.LogLook{}, errors.New("a publication was altered")
	}
	view := source.LogView{Sees: parseSnapshot(states[0].Snapshot).sees, Position: states[0].Flushed}
	return source.LogLook{LogView: view, KeptFrom: *states[0].KeptFrom, Revisions: states[0].Revisions}, nil
}

// Snapshot leaves out the check for rewritten tables, which a Look after it makes needless.
func (st *stream) Snapshot(ctx context.Context) (source.Snapshot, source.LogView, error) {
	t, texts, err := st.direct.begin(ctx, "pg_current_wal_insert_lsn() - '0/0'")
	if err != nil {
		return nil, source.LogView{}, err
	}
	t.unguarded = true
	inserted, err := strconv.ParseUint(texts.extra, 10, 64)
	if err != nil {
		t.Close()
		return nil, source.LogView{}, err
	}
	return t, source.LogView{Sees: parseSnapshot(texts.snapshot).sees, Position: endOfLastRecord(inserted)}, nil
}

// endOfLastRecord takes off the header of an empty WAL page, which the position for the next record includes.
func endOfLastRecord(insert uint64) uint64 {
	const page, shortHeader, longHeader = 8192, 24, 40
	if offset := insert % page; offset == shortHeader || offset == longHeader {
		return insert - offset
	}
	return insert
}

// sees reports whether a committed transaction is visible. The log has the low 32 bits of its ID.
func (s snapshot) sees(transaction uint32) bool {
	if int32(transaction-uint32(s.next)) >= 0 {
		return false
	}
	for _, running := range s.running {
		if uint32(running) == transaction {
			return false
		}
	}
	return true
}
