package query

import (
	"fmt"
	"io"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

const (
	firstChunkBytes = 1 << 10
	maxChunkBytes   = 256 << 10
)

// Result is JSON text. It is held in chunks, so that growing copies nothing, and counts against the memory of all
// queries until it is released.
type Result struct {
	chunks [][]byte
	size   int
	memory *sqlite.Budget
	held   int64
	err    error
}

// WriteTo writes the JSON.
func (r *Result) WriteTo(w io.Writer) (int64, error) {
	var total int64
	for _, chunk := range r.chunks {
		n, err := w.Write(chunk)
		total += int64(n)
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// Release gives the memory back.
func (r *Result) Release() {
	r.memory.Take(-r.held)
	r.chunks = nil
	r.held = 0
}

// write appends up to about size bytes. The first failure sticks.
func (r *Result) write(size int, appendTo func([]byte) []byte) {
	if r.err != nil {
		return
	}
	if size > maxResultBytes-r.size {
		r.err = ErrTooLarge
		return
	}
	last := len(r.chunks) - 1
	if last < 0 || cap(r.chunks[last])-len(r.chunks[last]) < size {
		room := max(size, min(firstChunkBytes+r.size, maxChunkBytes))
		if !r.memory.Take(int64(room)) {
			r.err = errTooHungry
			return
		}
		r.chunks = append(r.chunks, make([]byte, 0, room))
		r.held += int64(room)
		last++
	}
	before := len(r.chunks[last])
	r.chunks[last] = appendTo(r.chunks[last])
	r.size += len(r.chunks[last]) - before
}

func (r *Result) text(text string) {
	r.write(len(text), func(out []byte) []byte { return append(out, text...) })
}

// list writes count items, as a JSON array if bracketed.
func (r *Result) list(bracketed bool, count int, item func(int) error) error {
	if bracketed {
		r.text("[")
	}
	for i := range count {
		if i > 0 {
			r.text(",")
		}
		if err := item(i); err != nil {
			return err
		}
	}
	if bracketed {
		r.text("]")
	}
	return r.err
}

func (r *Result) statement(stmt *sqlite.Stmt, args row.Row, raw bool) error {
	// Names are read after the first step: if the schema has changed, SQLite compiles the statement again there.
	var names []string
	begin := func() {
		for _, name := range stmt.Columns() {
			names = append(names, string(row.AppendJSONString(nil, []byte(name))))
		}
		if raw {
			r.text(`{"columns":[` + strings.Join(names, ",") + `],"rows":`)
		}
		r.text("[")
	}
	opening := "{"
	closing := "}"
	if raw {
		opening = "["
		closing = "]"
	}
	rows := 0
	err := stmt.Run(args, func(values row.Row) error {
		rows++
		if rows == 1 {
			begin()
		} else {
			r.text(",")
		}
		r.text(opening)
		_ = r.list(false, len(names), func(i int) error { // r.err holds any failure.
			if !raw {
				r.text(names[i])
				r.text(":")
			}
			var value row.Value
			value, values = values.Next()
			r.write(value.JSONSize(), value.AppendJSON)
			return nil
		})
		r.text(closing)
		return r.err
	})
	if err != nil {
		return err
	}
	if rows == 0 {
		begin()
	}
	r.text("]")
	if raw {
		r.text(fmt.Sprintf(`,"meta":{"rows_read":%d,"rows_written":0}}`, rows))
	}
	return r.err
}
