package verify

import (
	"bytes"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// batchSize is how many suspects are in memory at once, and so how many keys one lookup asks for.
const batchSize = 200

// suspect is a row that no look has found equal yet.
type suspect struct {
	id      int64
	key     row.Row
	finding finding
	// fingerprint is that of the first look.
	fingerprint int64
	// latest has the source's side of the latest look, and the replica's of the first.
	latest look
	// sourceBefore is the source's digest at the look before the latest.
	sourceBefore int64
}

// suspects is a temporary table, as every row may be one.
type suspects struct {
	count int64

	conn                                       *sqlite.Conn
	prepared                                   []*sqlite.Stmt
	insert, remove                             *sqlite.Stmt
	updateSource, updateOutside, updateFinding *sqlite.Stmt
}

func (t *suspects) open(conn *sqlite.Conn) error {
	t.conn = conn
	err := conn.Exec(`CREATE TEMP TABLE _tideline_suspects (id INTEGER PRIMARY KEY, key BLOB UNIQUE, finding, fingerprint,
		source, version, replica, outside DEFAULT 0, source_before DEFAULT 0)`)
	prepare := func(sql string) (stmt *sqlite.Stmt) {
		if err == nil {
			stmt, err = conn.Prepare(sql)
		}
		if err == nil {
			t.prepared = append(t.prepared, stmt)
		}
		return stmt
	}
	t.insert = prepare("INSERT OR IGNORE INTO _tideline_suspects (key, finding, fingerprint, source, version, replica) VALUES (?, ?, ?, ?, ?, ?)")
	t.remove = prepare("DELETE FROM _tideline_suspects WHERE id = ?")
	t.updateSource = prepare("UPDATE _tideline_suspects SET source = ?, version = ? WHERE key = ?")
	t.updateOutside = prepare("UPDATE _tideline_suspects SET outside = 1 WHERE key = ?")
	t.updateFinding = prepare("UPDATE _tideline_suspects SET finding = ? WHERE id = ?")
	if err != nil {
		t.close()
	}
	return err
}

func (t *suspects) close() {
	for _, stmt := range t.prepared {
		stmt.Close()
	}
}

func (t *suspects) add(key row.Row, first look) error {
	err := t.insert.Run(row.Of(key, int(first.finding()), first.fingerprint(), first.source, first.version, first.replica), nil)
	t.count += t.conn.Changes()
	return err
}

func (t *suspects) clear(s suspect) error {
	t.count--
	return t.remove.Run(row.Of(s.id), nil)
}

func (t *suspects) saveFinding(s suspect) error {
	return t.updateFinding.Run(row.Of(int(s.finding), s.id), nil)
}

// beginLook takes every suspect for absent from the source, until it is noted there.
func (t *suspects) beginLook() error {
	return t.conn.Exec("UPDATE _tideline_suspects SET source_before = source, source = ?, version = 0, outside = 0", absent)
}

func (t *suspects) noteSource(key row.Row, digest, version int64) error {
	return t.updateSource.Run(row.Of(digest, version, key), nil)
}

func (t *suspects) noteOutside(key row.Row) error { return t.updateOutside.Run(row.Of(key), nil) }

// each visits the suspects in the order they were added. visit may change or clear them.
func (t *suspects) each(visit func(suspect) error) error {
	return t.eachBatch(func(batch []suspect) error {
		for _, s := range batch {
			if err := visit(s); err != nil {
				return err
			}
		}
		return nil
	})
}

func (t *suspects) eachBatch(visit func([]suspect) error) error {
	var after int64
	for {
		var batch []suspect
		err := t.conn.Query(`SELECT id, key, finding, fingerprint, source, version, replica, outside, source_before
			FROM _tideline_suspects WHERE id > ? ORDER BY id LIMIT ?`, row.Of(after, batchSize), func(r row.Row) error {
			v := r.Values()
			batch = append(batch, suspect{
				id:          v[0].Int,
				key:         bytes.Clone(v[1].Bytes),
				finding:     finding(v[2].Int),
				fingerprint: v[3].Int,
				latest: look{
					source:  v[4].Int,
					version: v[5].Int,
					replica: v[6].Int,
					outside: v[7].Int == 1,
				},
				sourceBefore: v[8].Int,
			})
			return nil
		})
		if err != nil || len(batch) == 0 {
			return err
		}
		if err := visit(batch); err != nil {
			return err
		}
		after = batch[len(batch)-1].id
	}
}
