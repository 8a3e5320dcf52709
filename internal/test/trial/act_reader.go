package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// These operators' actions read rows or events, and judge them.

func subscribe(w *world, _ *table) {
	address := w.tideline.server.Load().URL + "/socket?token=" + testbed.ClientToken
	length := w.dice.upTo(4 * time.Second)
	w.inBackground(func() {
		ctx, cancel := context.WithTimeout(w.ctx, length)
		defer cancel()
		conn, _, err := websocket.Dial(ctx, address, nil) //nolint:bodyclose // Dial closes it.
		if err != nil {
			return
		}
		defer conn.CloseNow()
		err = conn.Write(ctx, websocket.MessageText, []byte(`{"action": "subscribe"}`))
		for err == nil {
			var event []byte
			_, event, err = conn.Read(ctx)
			w.judgeSecrets("an event", event)
		}
	})
}

// judgeAnswers demands that what claims nothing when it fails does succeed, once all is well.
func (w *world) judgeAnswers() {
	t := oneOf(w.dice, w.tables...)
	w.eventually(nil, "/readyz", func() bool { return w.tideline.succeeds("GET /readyz?maxLag=1h") })
	w.eventually(t, "a fresh query", func() bool { return w.readerOf(t).freshQuery(t.dest(), "40s") })
	w.eventually(nil, "export", func() bool { return w.export("export") })
	w.eventually(t, "sync", func() bool { return w.syncByCommand(w.patience(), t.dest()) })
}

func (w *world) export(name string) (succeeded bool) {
	path := filepath.Join(w.tideline.Dir, name)
	asked := time.Now()
	claims := w.tideline.lagClaims()
	if !w.tideline.command("export", path) {
		return false
	}
	defer os.Remove(path)
	w.judgeFile(path)
	if broken, err := testbed.QueryJSON(path, "PRAGMA foreign_key_check"); err != nil || broken != "[]" {
		w.found(nil, "an export breaks its foreign keys: %s %v", broken, err)
	}
	r, err := readReplica(path)
	if err != nil {
		w.found(nil, "an export cannot be read: %v", err)
		return false
	}
	r.began = asked
	w.judgeClaims(claims, asked, r)
	w.judgeGroup(r, 0, true)
	return true
}

func freshQueryInBackground(w *world, t *table) {
	dest := t.dest()
	asked := oneOf(w.dice, w.tideline, w.readerOf(t))
	w.inBackground(func() { asked.freshQuery(dest, "10s") })
}

func (x *tideline) freshQuery(dest, timeout string) (succeeded bool) {
	asked := time.Now()
	var result struct {
		Columns []string
		Rows    [][]any
	}
	if !x.result("POST /query/raw?fresh=true&timeout="+timeout, testbed.SQL("SELECT * FROM "+sqlite.Quote(dest)), &result) {
		return false
	}
	answer := grid{columns: result.Columns}
	for _, values := range result.Rows {
		var cells []string
		for _, value := range values {
			cells = append(cells, jsonCell(value))
		}
		answer.rows = append(answer.rows, cells)
	}
	x.w.judgeClaims([]claim{{by: "?fresh=true", dest: dest, since: asked}}, asked, reading{tables: map[string]contents{dest: contentsOf(answer)}})
	return true
}

func jsonCell(value any) string {
	switch value := value.(type) {
	case string:
		return textCell(value)
	case json.Number:
		if strings.ContainsAny(value.String(), ".e") {
			return floatCell(value.String())
		}
		return value.String()
	case []any:
		blob := make([]byte, len(value))
		for i, element := range value {
			number, _ := element.(json.Number).Int64()
			blob[i] = byte(number)
		}
		return blobCell(blob)
	default:
		return nullCell
	}
}
