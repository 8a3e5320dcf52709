package main

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// subscriber keeps a copy of all tables, in which only an event ever changes a row. It leaves every few seconds, and
// comes back with its position. Some worlds have none.
type subscriber struct {
	w        *world
	dice     dice
	position string

	mu     sync.Mutex
	copies map[string]*copied
}

// copied is one table. A key is its cells, joined.
type copied struct {
	columns []string
	rows    map[string][]string
	// reset and unread are what events have asked for, and refresh has not done yet.
	reset  bool
	unread map[string]bool
}

type changeEvent struct {
	Event, Error, Table, Position string
	Reset                         bool
	UpsertedKeys, DeletedKeys     [][]any
}

func (w *world) startSubscriber() *subscriber {
	s := &subscriber{w: w, dice: newDice(w.seed), copies: map[string]*copied{}}
	w.judges.Go(func() {
		for ; w.ctx.Err() == nil; w.sleep(s.dice.upTo(time.Second)) {
			s.listen(s.dice.upTo(8 * time.Second))
		}
	})
	w.judges.Go(func() {
		for ; w.ctx.Err() == nil; w.sleep(500 * time.Millisecond) {
			s.refresh()
		}
	})
	return s
}

func (s *subscriber) listen(length time.Duration) {
	server := s.w.tideline.server.Load()
	if server == nil {
		return
	}
	ctx, cancel := context.WithTimeout(s.w.ctx, length)
	defer cancel()
	conn, _, err := websocket.Dial(ctx, server.URL+"/socket?token="+testbed.ClientToken, nil) //nolint:bodyclose // Dial closes it.
	if err != nil {
		return
	}
	defer conn.CloseNow()
	conn.SetReadLimit(-1)
	err = conn.Write(ctx, websocket.MessageText, []byte(asJSON(keys{"action": "subscribe", "keys": true, "after": s.position})))
	for err == nil {
		var message []byte
		if _, message, err = conn.Read(ctx); err == nil {
			s.hear(message)
		}
	}
}

func (s *subscriber) hear(message []byte) {
	s.w.judgeSecrets("an event", message)
	var e changeEvent
	decoder := json.NewDecoder(strings.NewReader(string(message)))
	decoder.UseNumber()
	if err := decoder.Decode(&e); err != nil || e.Error != "" {
		s.w.found(nil, "a subscriber has got: %.200s", message)
	}
	if e.Event != "change" {
		return
	}
	s.position = e.Position
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.copies[e.Table] == nil {
		s.copies[e.Table] = &copied{rows: map[string][]string{}, unread: map[string]bool{}}
	}
	c := s.copies[e.Table]
	c.reset = c.reset || e.Reset
	for _, key := range e.DeletedKeys {
		delete(c.rows, keyOfEvent(key))
		delete(c.unread, keyOfEvent(key))
	}
	for _, key := range e.UpsertedKeys {
		c.unread[keyOfEvent(key)] = true
	}
}

func keyOfEvent(values []any) string {
	var key string
	for _, value := range values {
		key += jsonCell(value) + "\t"
	}
	return key
}

// refresh reads the file, so as to wake nothing. What fails is tried again.
func (s *subscriber) refresh() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.w.fileInPlace.Lock()
	defer s.w.fileInPlace.Unlock()
	file, err := openReadOnly(s.w.tideline.replicaPath())
	if err != nil {
		return
	}
	defer file.close()
	for name, c := range s.copies {
		if !c.reset && len(c.unread) == 0 {
			continue
		}
		if now, err := readByKey(file, name); err == nil {
			c.take(now)
		}
	}
}

func (c *copied) take(now copied) {
	if c.reset {
		c.rows = maps.Clone(now.rows)
	}
	for key := range c.unread {
		delete(c.rows, key)
		if cells, present := now.rows[key]; present {
			c.rows[key] = cells
		}
	}
	c.columns = now.columns
	c.reset = false
	clear(c.unread)
}

// readByKey numbers the rows of a table with no key. One that is not there has no rows.
func readByKey(file sqliteConnection, name string) (copied, error) {
	now := copied{rows: map[string][]string{}}
	if there, err := file.conn.Int("SELECT count(*) FROM sqlite_schema WHERE name = ?", name); there == 0 {
		return now, err
	}
	keyNames, err := file.conn.Strings("SELECT name FROM pragma_table_info(?) WHERE pk ORDER BY pk", name)
	if err != nil {
		return now, err
	}
	fields := "rowid"
	if len(keyNames) > 0 {
		fields = strings.Join(quoted(keyNames), ", ")
	}
	all, err := file.read("SELECT " + fields + ", * FROM " + sqlite.Quote(name))
	if err != nil {
		return now, err
	}
	all = all.joined()
	width := max(len(keyNames), 1)
	now.columns = all.columns[width:]
	for _, cells := range all.rows {
		now.rows[strings.Join(cells[:width], "\t")+"\t"] = cells[width:]
	}
	return now, nil
}

func quoted(names []string) (all []string) {
	for _, name := range names {
		all = append(all, sqlite.Quote(name))
	}
	return all
}

func (s *subscriber) behind(replica reading) ([]*table, error) {
	if s == nil {
		return nil, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.w.tables {
		has := contents{absent: true}
		if c := s.copies[t.dest()]; c != nil && len(c.rows) > 0 {
			has = contentsOf(grid{columns: c.columns, rows: slices.Collect(maps.Values(c.rows))})
		}
		if err := (history{{contents: replica.of(t)}}).covers(has, false); err != nil {
			return []*table{t}, fmt.Errorf("a subscriber's copy differs from the replica: %w", err)
		}
	}
	return nil, nil
}
