package postgres

import (
	"context"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// slot is a temporary one. It goes with its connection.
type slot struct {
	conn *pgconn.PgConn
	// from is the position after which it brings every commit.
	from uint64
	// detach undoes closeWith.
	detach func() bool
}

// slotSettings follow those of every query. The server ends the stream of a process that hangs, and gives up a slot that open
// transactions hold up for long. From version 14 on, it also notices a process that dies or hangs before the stream starts,
// except on Windows, where that setting is refused.
const slotSettings = `SELECT set_config(name, value, false) FROM pg_settings JOIN (VALUES
	('wal_sender_timeout', '15s'), ('lock_timeout', '30s'), ('statement_timeout', '0'),
	('client_connection_check_interval', '1s'), ('idle_session_timeout', '15s')) wanted (name, value) USING (name)
	WHERE name <> 'client_connection_check_interval' OR version() !~* 'windows|mingw|visual c|msvc'`

// connectForSlot returns one that has yet to start.
func (d *direct) connectForSlot(ctx context.Context) (*slot, error) {
	conn, err := d.connect(ctx, map[string]string{"replication": "database"})
	if err != nil {
		return nil, fmt.Errorf("no replication connection, as happens without REPLICATION or through a pooler: %w", d.cause(err))
	}
	return &slot{conn: conn, detach: func() bool { return false }}, nil
}

// start waits for the transactions that are open. publications are quoted names.
func (s *slot) start(ctx context.Context, name string, publications []string) error {
	// Settings are made by statement, so that they win over whatever the URL, the environment or the role has.
	// On such a connection, the early releases of 12 to 14 take only one statement at a time.
	for _, settings := range []string{"SELECT " + settingsFor(wholeSession), slotSettings} {
		if err := s.conn.Exec(ctx, settings).Close(); err != nil {
			return err
		}
	}
	options := pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "NOEXPORT_SNAPSHOT", Mode: pglogrepl.LogicalReplication}
	created, err := pglogrepl.CreateReplicationSlot(ctx, s.conn, name, "pgoutput", options)
	if err != nil {
		return err
	}
	from, err := pglogrepl.ParseLSN(created.ConsistentPoint)
	if err != nil {
		return err
	}
	s.from = uint64(from)
	// The replication protocol has no backslash escapes.
	names := "'" + strings.ReplaceAll(strings.Join(publications, ","), "'", "''") + "'"
	return pglogrepl.StartReplication(ctx, s.conn, name, 0, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{"proto_version '1'", "publication_names " + names},
	})
}

// report tells the server what was received, and never that anything was flushed or applied. A sender that has heard of
// no flush is no synchronous standby, whatever synchronous_standby_names says now or later. pglogrepl would fill one in.
func (s *slot) report(received uint64, wantsReply bool) error {
	const flushedAppliedAndClock = 3 * 8
	status := binary.BigEndian.AppendUint64([]byte{pglogrepl.StandbyStatusUpdateByteID}, received)
	status = append(status, make([]byte, flushedAppliedAndClock+1)...)
	if wantsReply {
		status[len(status)-1] = 1
	}
	message, err := (&pgproto3.CopyData{Data: status}).Encode(nil)
	if err != nil {
		return err
	}
	_, err = s.conn.Conn().Write(message)
	return err
}

// closeWith has the slot go when ctx ends, if not before.
func (s *slot) closeWith(ctx context.Context) {
	s.detach = context.AfterFunc(ctx, func() { _ = s.conn.Conn().Close() })
}

// close closes the socket itself, which is safe beside a read.
func (s *slot) close() {
	s.detach()
	_ = s.conn.Conn().Close()
}
