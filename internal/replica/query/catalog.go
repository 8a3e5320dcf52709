package query

import (
	"slices"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// catalog is what the user has added to one version of the replica's schema. Names are folded.
type catalog struct {
	version int64
	views   map[string]bool
	// viewsJoinByName is set if some view may have a join that joinsByName describes.
	viewsJoinByName bool
	// content maps a full-text table, and each table that holds its index, to the table or view that it indexes.
	content map[string]string
	// triggeredBy maps each word in a trigger to the tables that have such a trigger.
	triggeredBy map[string][]string
}

// indexSuffixes name the tables in which each full-text module keeps its index.
var indexSuffixes = map[string][]string{
	"fts5": {"_data", "_idx", "_docsize", "_config"},
	"fts4": {"_segments", "_segdir", "_docsize", "_stat"},
}

// catalogOf returns the catalog of the connection's snapshot.
func (r *Reader) catalogOf(conn *sqlite.Conn) (*catalog, error) {
	// Opening sqlite_schema also makes the connection load a schema that has changed.
	version, err := conn.Int("SELECT schema_version FROM pragma_schema_version, sqlite_schema LIMIT 1")
	if err != nil {
		return nil, err
	}
	if known := r.catalog.Load(); known != nil && known.version == version {
		return known, nil
	}
	c := &catalog{
		version:     version,
		views:       map[string]bool{},
		content:     map[string]string{},
		triggeredBy: map[string][]string{},
	}
	err = conn.Query("SELECT type, tbl_name, sql FROM sqlite_schema WHERE ifnull(rootpage, 0) = 0", nil, func(entry row.Row) error {
		values := entry.Values()
		c.add(values[0].String(), sqlite.Fold(values[1].String()), values[2].String())
		return nil
	})
	if err != nil {
		return nil, err
	}
	r.catalog.Store(c)
	return c, nil
}

func (c *catalog) add(kind, table, sql string) {
	if sqlite.Reserved(table) {
		return
	}
	switch kind {
	case "view":
		c.views[table] = true
		c.viewsJoinByName = c.viewsJoinByName || joinsByName.MatchString(sql)
	case "trigger":
		for _, word := range sqlite.Words(sql) {
			if !slices.Contains(c.triggeredBy[word], table) {
				c.triggeredBy[word] = append(c.triggeredBy[word], table)
			}
		}
	case "table":
		module, content := sqlite.FullTextOptions(sql)
		if content == "" || indexSuffixes[module] == nil {
			return
		}
		c.content[table] = content
		for _, suffix := range indexSuffixes[module] {
			c.content[table+suffix] = content
		}
	}
}
