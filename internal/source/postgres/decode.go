package postgres

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/tideline-sync/tideline/internal/source"
)

// decoder turns pgoutput's messages into calls of a handler.
type decoder struct {
	*stream
	handler source.LogHandler
	// columns names those of each relation, as the stream last described it.
	columns map[uint32][]string
}

func (st *stream) Receive(handler source.LogHandler) error {
	for {
		current := st.slot.Load()
		d := decoder{stream: st, handler: handler, columns: map[uint32][]string{}}
		err := d.receiveFrom(current)
		if st.slot.Load() == current {
			st.end(err)
			return context.Cause(st.alive)
		}
	}
}

func (d decoder) receiveFrom(s *slot) error {
	for {
		message, err := s.conn.ReceiveMessage(context.Background())
		if err != nil {
			return d.direct.cause(err)
		}
		switch m := message.(type) {
		case *pgproto3.CopyData:
			err = d.copyData(m.Data)
		case *pgproto3.ErrorResponse:
			err = errors.New(m.Message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			err = errors.New("the server has ended it")
		}
		if err != nil {
			return err
		}
	}
}

var errEmptyMessage = errors.New("the server sent an empty message")

func (d decoder) copyData(data []byte) error {
	if len(data) == 0 {
		return errEmptyMessage
	}
	switch data[0] {
	case pglogrepl.PrimaryKeepaliveMessageByteID:
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return err
		}
		d.reached(keepalive.ServerWALEnd)
		if keepalive.ReplyRequested {
			return d.report(false)
		}
	case pglogrepl.XLogDataByteID:
		record, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil {
			return err
		}
		return d.message(record.WALData)
	}
	return nil
}

func (d decoder) reached(position pglogrepl.LSN) {
	d.received.Store(max(d.received.Load(), uint64(position)))
	d.handler.Reached(uint64(position))
}

func (d decoder) message(data []byte) error {
	if len(data) == 0 {
		return errEmptyMessage
	}
	// An insert, an update and a delete each start with their relation.
	isRow := data[0] == 'I' || data[0] == 'U' || data[0] == 'D'
	if isRow && len(data) > 4 && !d.handler.Wants(binary.BigEndian.Uint32(data[1:])) {
		return nil
	}
	message, err := pglogrepl.Parse(data)
	if err != nil {
		return err
	}
	switch m := message.(type) {
	case *pglogrepl.RelationMessage:
		names := make([]string, len(m.Columns))
		for i, column := range m.Columns {
			names[i] = column.Name
		}
		d.columns[m.RelationID] = names
	case *pglogrepl.BeginMessage:
		d.handler.Begin(m.Xid)
	case *pglogrepl.InsertMessage:
		d.changed(m.RelationID, m.Tuple, nil)
	case *pglogrepl.UpdateMessage:
		d.changed(m.RelationID, m.OldTuple, nil)
		d.changed(m.RelationID, m.NewTuple, m.OldTuple)
	case *pglogrepl.DeleteMessage:
		d.changed(m.RelationID, m.OldTuple, nil)
	case *pglogrepl.TruncateMessage:
		for _, relation := range m.RelationIDs {
			d.handler.Truncated(relation)
		}
	case *pglogrepl.CommitMessage:
		d.handler.Commit()
		d.reached(m.TransactionEndLSN)
	}
	return nil
}

// changed passes on one version of a row. A large value that an update left alone is only in the old one, if there.
func (d decoder) changed(relation uint32, tuple, old *pglogrepl.TupleData) {
	if tuple == nil {
		return
	}
	d.handler.Changed(relation, func(column string) []byte {
		at := slices.Index(d.columns[relation], column)
		if at < 0 || at >= len(tuple.Columns) {
			return nil
		}
		value := tuple.Columns[at]
		if value.DataType == pglogrepl.TupleDataTypeToast && old != nil && at < len(old.Columns) {
			value = old.Columns[at]
		}
		if value.DataType != pglogrepl.TupleDataTypeText {
			return nil
		}
		return append([]byte{}, value.Data...)
	})
}
