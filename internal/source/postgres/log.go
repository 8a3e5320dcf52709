package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tideline-sync/tideline/internal/source"
)

// stream is a source.Log on a series of slots. slot_upkeep.go bounds what they cost the source.
type stream struct {
	source *Source
	direct *direct
	// major is the server's version.
	major int
	// slotPrefix starts the name of each of its slots.
	slotPrefix string
	// names are the publications', quoted.
	names []string
	// publicationsSQL hashes the publications' definitions, and publications is what it gave before the first slot was made.
	publicationsSQL, publications string

	// alive ends with the stream. Its cause says why.
	alive context.Context
	end   context.CancelCauseFunc
	// slot is the one that is being read, and received is how far.
	slot     atomic.Pointer[slot]
	received atomic.Uint64
}

// OpenLog implements source.LogSource.
func (s *Source) OpenLog(ctx context.Context, publications []string) (source.Log, error) {
	d, isDirect := s.link.(*direct)
	if !isDirect {
		return nil, errors.New("StarbaseDB passes on no replication stream")
	}
	st := &stream{source: s, direct: d, slotPrefix: "tideline_" + randomName()}
	st.alive, st.end = context.WithCancelCause(context.Background())
	defer context.AfterFunc(ctx, st.Close)()
	if err := st.start(publications); err != nil {
		st.end(err)
		return nil, context.Cause(st.alive)
	}
	return st, nil
}

func randomName() string { return strings.ToLower(rand.Text()[:16]) }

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

func (st *stream) start(wanted []string) error {
	first, err := st.connect()
	if err != nil {
		return err
	}
	st.major, _ = strconv.Atoi(majorVersion.FindString(first.conn.ParameterStatus("server_version")))
	if err := st.findPublications(wanted); err != nil {
		first.close()
		return err
	}
	heavy := make(chan struct{})
	go func() { st.end(st.guard(heavy)) }()
	if err := st.startSlot(first); err != nil {
		return err
	}
	st.slot.Store(first)
	go st.keepRenewing(heavy)
	return nil
}

// connect returns a slot that has yet to start, unless having one would harm the source.
func (st *stream) connect() (*slot, error) {
	obstacles, err := st.source.obstacles(st.alive, harmfulObstacles)
	if err != nil {
		return nil, err
	}
	if len(obstacles) > 0 {
		return nil, errors.New(obstacles[0].Reason)
	}
	return st.direct.connectForSlot(st.alive)
}

func (st *stream) startSlot(s *slot) error {
	err := s.start(st.alive, st.slotPrefix+randomName(), st.names)
	if err != nil {
		s.close()
		awaitEnd(s.conn)
		return st.direct.cause(err)
	}
	s.closeWith(st.alive)
	return nil
}

func (st *stream) findPublications(wanted []string) error {
	st.publicationsSQL = publicationsSQL(wanted, st.major)
	results, err := st.source.strings(st.alive, scalar(st.publicationsSQL, "(SELECT) once"),
		scalar("quote_ident(pubname)", "pg_publication p WHERE "+isNamed(wanted)))
	if err != nil {
		return err
	}
	if len(results[1]) == 0 {
		return fmt.Errorf("the publication %q does not exist", wanted[0])
	}
	st.publications = results[0][0]
	st.names = results[1]
	return nil
}

func isNamed(publications []string) string {
	quoted := make([]string, len(publications))
	for i, name := range publications {
		quoted[i] = quoteText(name)
	}
	return "p.pubname IN (" + strings.Join(quoted, ", ") + ")"
}

func publicationsSQL(publications []string, major int) string {
	schemas := "NULL"
	if major >= 15 {
		schemas = "(SELECT sum(hashoid(oid)) FROM pg_publication_namespace WHERE pnpubid = p.oid)"
	}
	return `(SELECT coalesce(sum(hashtext(concat_ws(':', p.oid, p.xmin, (SELECT sum(hashoid(oid)) FROM pg_publication_rel WHERE prpubid = p.oid), ` +
		schemas + `))), 0)::text FROM pg_publication p WHERE ` + isNamed(publications) + ")"
}

func (st *stream) AskPosition() error { return st.report(true) }

func (st *stream) report(wantsReply bool) error {
	current := st.slot.Load()
	err := current.report(st.received.Load(), wantsReply)
	// One that has just been replaced is closed.
	if st.slot.Load() != current {
		return st.report(wantsReply)
	}
	// The stream's end closes its connection, and has the better reason.
	if err != nil {
		return cmp.Or(context.Cause(st.alive), err)
	}
	return nil
}

func (st *stream) Close() { st.end(errors.New("it was closed")) }

// revision also covers the partitioned tables above c, since a publication may have it only through one of those.
var revision = withPartitions(ownCatalog) + ` || CASE WHEN c.relispartition THEN
	ARRAY(SELECT above.oid || ':' || above.relnamespace FROM pg_partition_ancestors(c.oid) JOIN pg_class above ON above.oid = relid ORDER BY 1)::text ELSE '' END`

func (st *stream) Look(ctx context.Context, tables []string) (source.LogLook, error) {
	type state struct {
		Snapshot, Publications string
		Flushed                uint64
		HasSlot                bool
		Revisions              map[string]string
	}
	states, err := queryJSON[state](ctx, st.source, `json_build_object('snapshot', txid_current_snapshot()::text,
		'flushed', pg_current_wal_flush_lsn() - '0/0', 'publications', `+st.publicationsSQL+`,
		'hasSlot', EXISTS (SELECT FROM `+st.ownSlots()+`),
		'revisions', (SELECT json_object_agg(c.oid, hashtextextended(`+revision+`, 0)::text) FROM pg_class c WHERE `+hasOID(tables)+`))`,
		"(SELECT) once")
	switch {
	case err != nil:
		return source.LogLook{}, err
	case len(states) != 1 || !states[0].HasSlot:
		return source.LogLook{}, errors.New("the server that answers queries does not have the stream's slot")
	case states[0].Publications != st.publications:
		return source.LogLook{}, errors.New("a publication was altered")
	}
	view := source.LogView{Sees: parseSnapshot(states[0].Snapshot).sees, Position: states[0].Flushed}
	return source.LogLook{LogView: view, Revisions: states[0].Revisions}, nil
}

// Snapshot leaves out the check for rewritten tables, which a Look after it makes needless.
func (st *stream) Snapshot(ctx context.Context) (source.Snapshot, source.LogView, error) {
	t, position, err := st.source.begin(ctx, "pg_current_wal_insert_lsn() - '0/0'")
	if err != nil {
		return nil, source.LogView{}, err
	}
	t.unguarded = true
	inserted, err := strconv.ParseUint(position, 10, 64)
	if err != nil {
		t.Close()
		return nil, source.LogView{}, err
	}
	return t, source.LogView{Sees: t.snapshot.sees, Position: endOfLastRecord(inserted)}, nil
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
