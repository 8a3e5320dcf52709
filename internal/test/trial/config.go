package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// keys are some of a config's.
type keys map[string]any

// terms are a table's own keys. One that has none may be left to a pattern.
type terms keys

// someColumns is what the key columns lists. The source never renames these in such a table.
var someColumns = []string{"key_0", "part", "n", "tag", "rev", "shut", "v", "secret"}

var readers = []any{"django", "rails", "sqlalchemy"}

const where = "shut = 0"

func (k keys) maybe(d dice, chance int, key string, choices ...any) {
	if d.percent(chance) {
		k[key] = oneOf(d, choices...)
	}
}

// drawSettings draws the top of the config.
func (w *world) drawSettings(k kind, tables int) keys {
	d := w.dice
	top := keys{"recheck": "off", "exclude": []string{"side_*"}}
	if k.in(postgres) {
		top.maybe(d, 60, "publication", testbed.Publication)
	}
	w.drawGuard(top)
	top.maybe(d, 35, "consistent", true, false)
	top.maybe(d, 40, "connections", 1, 2, 3, 4, 16)
	top.maybe(d, 50, "pageSize", 100, 300, 1000)
	// Each poll costs Temporal some work, and several worlds share the machine.
	top.maybe(d, 30, "interval", fmt.Sprint(300+60*tables, "ms"), fmt.Sprint(2000+100*tables, "ms"))
	top.maybe(d, 10, "recheck", fmt.Sprint(5000+200*tables, "ms"))
	top.maybe(d, 10, "sleepAfter", "3s", "8s")
	top.maybe(d, 10, "lookback", "0s", "5s")
	top.maybe(d, 15, "decimals", "real", "exact")
	top.maybe(d, 35, "reader", readers...)
	top.maybe(d, 25, "declareTypes", true)
	top.maybe(d, 15, "allowRowSecurity", true)
	top.maybe(d, 15, "pathPrefix", "/copies")
	top.maybe(d, 25, oneOf(d, "sourceId", "sources"), "shop")
	if k != sqliteFile {
		top.maybe(d, 25, "passwordCommand", []string{"echo", testbed.Password})
	}
	return top
}

func (w *world) drawTerms(t *table) terms {
	d := w.dice
	own := keys{}
	noSnapshot := t.isView() && w.source.kind.in(mysql)
	if own.maybe(d, 6, "consistent", true, false); noSnapshot && (own["consistent"] != nil || w.settings["consistent"] == true) {
		own["consistent"] = false
	}
	if d.percent(45) {
		return terms(own)
	}
	if t.shape != keyless && t.shape != materialized && w.guard != bySubset && d.percent(60) {
		own["cursorColumn"] = "rev"
		own.maybe(d, 10, "reconcile", "8s")
		own.maybe(d, 15, "recheck", "8s")
	}
	if t.isView() && (own["cursorColumn"] != nil || d.percent(50)) {
		own["primaryKey"] = "n"
	}
	if !t.isView() {
		own.maybe(d, 10, "columns", someColumns)
	}
	if name, isNamed := w.settings["sources"]; isNamed {
		own.maybe(d, 50, "source", name)
	}
	own.maybe(d, 10, "decimals", "real", "exact")
	own.maybe(d, 25, "where", where)
	own.maybe(d, 15, "destTable", "copy of "+t.name)
	if len(w.tables) < 20 {
		own.maybe(d, 15, "interval", "1s", "3s")
	}
	own.maybe(d, 10, "pageSize", 40, 150)
	own.maybe(d, 10, "indexes", [][]string{{"v"}, {"shut", "n"}})
	if own["interval"] == nil && len(w.tables) < 5 && d.percent(4) {
		own["schedule"] = "* * * * *"
		own["timezone"] = "Asia/Kathmandu"
	}
	return terms(own)
}

// setting is a table's value of a key that may also stand at the top.
func (w *world) setting(t *table, key string) any {
	if own, has := t.terms[key]; has {
		return own
	}
	return w.settings[key]
}

func (w *world) connections() int {
	if most, isSet := w.settings["connections"].(int); isSet {
		return most
	}
	return 8
}

func (t *table) followed() bool { return t.terms["cursorColumn"] != nil }
func (t *table) filtered() bool { return t.terms["where"] != nil }

// keeps reports whether rows that the source deletes stay for good.
func (t *table) keeps() bool { return t.followed() && t.terms["reconcile"] == nil }

// dest is the table's name in the replica.
func (t *table) dest() string {
	if name, has := t.terms["destTable"].(string); has {
		return name
	}
	return t.name
}

func (w *world) copies(t *table, column string) bool {
	return (column != "secret" || w.guard != byExclusion) && (t.terms["columns"] == nil || slices.Contains(someColumns, column))
}

// strict holds for a member that its group never goes on without.
func (w *world) strict(t *table) bool { return w.setting(t, "consistent") == true }

// grouped holds for a table that the config has move with the others.
func (w *world) grouped(t *table) bool {
	timed := t.terms["interval"] != nil || t.terms["schedule"] != nil
	return w.strict(t) || w.setting(t, "consistent") == nil && !t.followed() && !timed
}

func (w *world) discovered(t *table) bool {
	return w.patterns != nil && len(t.terms) == 0 && !t.isView() && !t.added
}

// compared reports whether a change arrives even if it leaves the cursor alone.
func (w *world) compared(t *table) bool {
	return !t.keeps() || w.setting(t, "recheck") != "off"
}

// slack is by how much lag_seconds may understate. A probe and the log are hints, and a pass is none.
func (w *world) slack(t *table) time.Duration {
	if w.setting(t, "interval") != nil && w.settings["publication"] == nil {
		return time.Second
	}
	return lagSlack
}

const lagSlack = 15 * time.Second

func (t *table) entry() keys {
	entry := keys(maps.Clone(t.terms))
	if entry["destTable"] != nil {
		entry["sourceTable"] = t.name
	} else {
		entry["table"] = t.name
	}
	return entry
}

func (w *world) config() string {
	top := maps.Clone(w.settings)
	url := w.source.url(w.link.port())
	top["source"] = url
	if command := top["passwordCommand"]; command != nil {
		top["source"] = keys{"connectionString": strings.Replace(url, ":"+testbed.Password, "", 1), "passwordCommand": command}
		delete(top, "passwordCommand")
	}
	if name, isNamed := top["sources"].(string); isNamed {
		top["sources"] = keys{name: top["source"]}
		delete(top, "source")
	}
	top["hooks"] = keys{"onStart": w.hookURL, "onStop": w.hookURL, "onSync": w.hookURL, "onError": w.hookURL, "onRecover": w.hookURL}
	entries := []any{}
	for _, t := range w.tables {
		if !w.discovered(t) {
			entries = append(entries, t.entry())
		}
	}
	top["tables"] = append(entries, w.patterns...)
	return asJSON(top)
}

func asJSON(value any) string {
	text, _ := json.Marshal(value)
	return string(text)
}
