package main

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// A source may refuse an action in a run. One that it always refuses would try nothing.
func TestEachActionIsAcceptedByItsSource(t *testing.T) {
	for k, name := range kindNames {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if condaServers[k] != "" {
				testbed.Installed(t, condaServers[k])
			}
			w := newWorld(context.Background(), 1)
			defer w.close()
			require.NoError(t, w.within(func(*scope) {
				w.settings = keys{}
				if k.in(postgres) {
					w.settings["publication"] = testbed.Publication
				}
				w.startSource(k)
				for _, a := range everyAction() {
					if k.in(a.on) && a.run == nil {
						assert.NoError(t, tryOnNewTables(w, a), a.sql)
					}
				}
			}))
			require.NoError(t, context.Cause(w.ctx))
		})
	}
}

// tryOnNewTables returns nil once some table has taken the whole action, and else the last refusal.
func tryOnNewTables(w *world, a action) error {
	refusal := assert.AnError
	for range 200 {
		w.tables = w.tables[max(len(w.tables)-3, 0):]
		t := w.drawTable(5)
		if strings.Contains(a.sql, "{gen column}") && t.shape == primaryKey {
			kept := map[bool]string{true: "VIRTUAL", false: "STORED"}[!w.source.kind.in(postgres)]
			w.mustRun(t, "ALTER TABLE "+t.name+" ADD COLUMN gen_0 int GENERATED ALWAYS AS (v + 2) "+kept)
		}
		b := w.blanksFor(t)
		if !w.fits(a, t) {
			continue
		}
		if sql := strings.ReplaceAll(b.fill(a.sql), meanwhileMark+"\n", ""); !b.lacking {
			if refusal = w.script(a, t, sql); refusal == nil {
				break
			}
		}
	}
	return refusal
}
