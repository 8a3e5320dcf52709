package main

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/testbed"
)

// downstream is a second Tideline, which mirrors some tables of the first. Most worlds have none.
type downstream struct {
	*tideline
	tables []*table
}

func (w *world) startDownstream() *downstream {
	d := &downstream{tables: slices.Clone(w.tables[:min(len(w.tables), 4)])}
	var names []string
	for _, t := range d.tables {
		names = append(names, t.dest())
	}
	hub := fmt.Sprintf("starbase+http://%s?token=%s", testbed.Address(w.tideline.door.Port), testbed.ClientToken)
	d.tideline = w.newTideline(asJSON(keys{"source": hub, "interval": "2s", "tables": names}), "/replicate")
	d.start()
	return d
}

func (d *downstream) reads(t *table) bool { return d != nil && slices.Contains(d.tables, t) }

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
	return nil, nil
}
