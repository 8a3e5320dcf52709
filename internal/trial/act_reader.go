package main

import (
	"context"
	"encoding/json"
	"os"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/testbed"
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

func export(w *world, _ *table) {
	path := w.tideline.Dir + w.newName("/export")
	w.inBackground(func() {
		asked := time.Now()
		claims := w.lagClaims()
		if status, _ := w.tideline.command(commandLimit, "export", path); status != 0 {
			return
		}
		defer os.Remove(path)
		w.judgeFile(path)
		r, err := readReplica(path)
		if err != nil {
			w.found(nil, "an export cannot be read: %v", err)
			return
		}
		r.began = asked
		w.judgeClaims(claims, asked, r)
		w.judgeGroup(r, 0)
	})
}

func freshQuery(w *world, t *table) {
	dest := t.dest()
	w.inBackground(func() {
		asked := time.Now()
		var result struct {
			Columns []string
			Rows    [][]any
		}
		if !w.tideline.result("POST /query/raw?fresh=true&timeout=10s", testbed.SQL("SELECT * FROM "+sqlite.Quote(dest)), &result) {
			return
		}
		answer := grid{columns: result.Columns}
		for _, values := range result.Rows {
			var cells []string
			for _, value := range values {
				cells = append(cells, jsonCell(value))
			}
			answer.rows = append(answer.rows, cells)
		}
		w.judgeClaims([]claim{{by: "?fresh=true", dest: dest, since: asked}}, asked, reading{tables: map[string]contents{dest: contentsOf(answer)}})
	})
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
