package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

// downstream is a further Tideline, which mirrors some tables of the one before. Most worlds have none, and a few a chain of two.
type downstream struct {
	*tideline
	tables []*table
	next   *downstream
}

func (w *world) startDownstream(hub *tideline) *downstream {
	d := &downstream{tables: slices.Clone(w.tables[:min(len(w.tables), 4)])}
	var names []string
	for _, t := range d.tables {
		names = append(names, t.dest())
	}
	address := fmt.Sprintf("starbase+http://%s?token=%s", testbed.Address(hub.door.Port), testbed.ClientToken)
	config := keys{"source": address, "tables": names, "recheck": "off"}
	if w.dice.percent(25) {
		config["interval"] = "2s"
	}
	d.tideline = w.newTideline(asJSON(config), "/replicate")
	d.start()
	w.judges.Go(d.watchLag)
	if hub == w.tideline && w.dice.percent(30) {
		d.next = w.startDownstream(d.tideline)
	}
	return d
}

func (d *downstream) reads(t *table) bool { return d != nil && slices.Contains(d.tables, t) }

// readerOf returns the last Tideline of the chain that has a table.
func (w *world) readerOf(t *table) *tideline {
	last := w.tideline
	for d := w.downstream; d.reads(t); d = d.next {
		last = d.tideline
	}
	return last
}

func (d *downstream) behind(hub reading) ([]*table, error) {
	if d == nil {
		return nil, nil
	}
	r, err := readReplica(d.replicaPath())
	if err != nil {
		return nil, err
	}
	for _, t := range d.tables {
		if err := (history{{contents: hub.of(t)}}).covers(r.of(t), false); err != nil {
			return []*table{t}, fmt.Errorf("the replica downstream differs from its hub: %w\n%s", err, lastLines(d.output(), 3))
		}
	}
	return d.next.behind(r)
}

// finish judges the files of the chain, and ends it.
func (d *downstream) finish() {
	for ; d != nil; d = d.next {
		d.w.judgeFiles(d.tideline)
		d.stop(os.Kill)
	}
}
