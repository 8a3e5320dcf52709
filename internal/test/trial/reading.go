package main

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/sqlite"
)

// reading is a replica's file, as one transaction has seen it.
type reading struct {
	began  time.Time
	tables map[string]contents
	// aside holds, for each table, the tags of its rows that are set aside.
	aside map[string]map[string]bool
	// atInstant names the tables that the file says are of one instant.
	atInstant []string
}

func (r reading) of(t *table) contents {
	if c, has := r.tables[t.dest()]; has {
		return c
	}
	return contents{absent: true}
}

func readReplica(path string) (reading, error) {
	r := reading{began: time.Now(), tables: map[string]contents{}, aside: map[string]map[string]bool{}}
	file, err := openReadOnly(path)
	if err != nil {
		return r, err
	}
	defer file.close()
	if err := file.exec("BEGIN"); err != nil {
		return r, err
	}
	names, err := file.conn.Strings("SELECT name FROM sqlite_schema WHERE type = 'table'")
	if err != nil {
		return r, err
	}
	if slices.Contains(names, "_tideline_instants") {
		if r.atInstant, err = file.conn.Strings("SELECT value FROM _tideline_instants, json_each(tables)"); err != nil {
			return r, err
		}
	}
	for _, name := range slices.DeleteFunc(names, isInternal) {
		rows, err := file.read("SELECT * FROM " + sqlite.Quote(name))
		if err != nil {
			return r, err
		}
		if !strings.HasPrefix(name, asidePrefix) {
			r.tables[name] = contentsOf(rows)
			continue
		}
		owners, err := file.conn.Strings("SELECT table_name FROM _tideline_tables WHERE ? GLOB ? || id || '_*'", name, asidePrefix)
		if err != nil {
			return r, err
		}
		owner := strings.Join(owners, "")
		tags := contentsOf(rows).tags
		maps.Copy(tags, r.aside[owner])
		r.aside[owner] = tags
	}
	return r, nil
}

const asidePrefix = "_tideline_aside_"

func isInternal(name string) bool {
	return !strings.HasPrefix(name, asidePrefix) && (strings.HasPrefix(name, "_tideline_") || strings.HasPrefix(name, "sqlite_"))
}
