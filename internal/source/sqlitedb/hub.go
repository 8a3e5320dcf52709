package sqlitedb

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A hub is another Tideline. A table that it has not copied whole is a transient failure here, or its replicas would delete the
// rows that it lacks. Over HTTP the hub refuses such a read itself, and names the tables that it has yet to make.

// IsHub implements source.Chained.
func (s *Source) IsHub(ctx context.Context) (bool, error) {
	if local, isFile := s.transport.(file); isFile {
		// A file that cannot be read fails its pass.
		_ = local.noteIfHub(ctx)
	}
	if s.peer.Load() != unknownPeer {
		return s.isHub(), nil
	}
	anyRow := source.Query{Columns: []source.Column{source.Computed("1", source.Integer)}, From: "(SELECT 1)"}
	err := s.readCatalog(ctx, anyRow, &httpsql.HubCall{}, func(row.Row) error { return nil })
	return s.isHub(), err
}

// isHub goes by the last look at the catalog.
func (s *Source) isHub() bool {
	if local, isFile := s.transport.(file); isFile {
		return local.hub.Load()
	}
	return s.peer.Load() == hub
}

// hubType matches the types that a hub declares: a name for ORMs, and perhaps an affinity after it.
var hubType = regexp.MustCompile(`^([A-Z]+(?:\(\d+(?:, ?-?\d+)?\))?)(?: REAL| TEXT)?$`)

// adoptForms takes each column of a hub's table in the form that the hub has stored. A rounded decimal and the column for its digits
// become one again.
func adoptForms(table *source.Table, storing *source.HubStoring) {
	table.HubStoring = storing
	table.Hidden = storing.Hidden
	table.ForeignKeys = append(table.ForeignKeys, storing.Keys...)
	names := table.ColumnNames()
	var folded []string
	for i := range table.Columns {
		column := &table.Columns[i]
		column.Format.Form = storing.Forms[column.Name]
		exact := column.Name + source.ExactSuffix
		if _, isOwn := storing.Forms[exact]; column.Format.Form.Rounds() && !isOwn && slices.Contains(names, exact) {
			column.Expr = "coalesce(t." + sqlite.Quote(exact) + ", " + column.Expr + ")"
			folded = append(folded, exact)
		}
	}
	table.Columns = slices.DeleteFunc(table.Columns, func(c source.Column) bool { return slices.Contains(folded, c.Name) })
}

// hubToken is zero if the hub has given none.
func hubToken(call *httpsql.HubCall, name string) source.ChangeToken {
	if value := newsOf(call).Values[name]; value != "" {
		return source.ChangeToken{ID: name, Value: value}
	}
	return source.ChangeToken{}
}

// hasStopped reports a table that a hub no longer replicates. For its replicas that is one which the source has dropped.
func hasStopped(call *httpsql.HubCall, name string) bool {
	return call.Answer != nil && slices.Contains(call.Answer.Stopped, name)
}

var errHubHasNoTables = errors.New("the source is a Tideline that has not listed its own source's tables yet")

func errNotWhole(table string) error {
	return fmt.Errorf("the source is a Tideline in which %q does not have its whole first copy yet", table)
}

// errMissing is the error for a table that the catalog lacks.
func errMissing(name string, coming []string) error {
	if isComing(name, coming) {
		return errNotWhole(name)
	}
	return source.NotOne("table", name, nil)
}

func isComing(name string, coming []string) bool {
	return slices.ContainsFunc(coming, func(other string) bool { return other == httpsql.AnyTable || sqlite.Fold(other) == sqlite.Fold(name) })
}

// withComing adds to a list the tables that a hub has yet to make.
func withComing(tables []source.Listed, coming []string) ([]source.Listed, error) {
	for _, name := range coming {
		if name != httpsql.AnyTable && !slices.ContainsFunc(tables, func(t source.Listed) bool { return t.Name == name }) {
			tables = append(tables, source.Listed{Schema: "main", Name: name, InDefaultSchema: true})
		}
	}
	if len(tables) == 0 && len(coming) > 0 {
		return nil, errHubHasNoTables
	}
	return tables, nil
}

func (f file) noteIfHub(ctx context.Context) error {
	return f.explain(f.read(ctx, "SELECT count(*) FROM sqlite_master WHERE name = '_tideline_tables'", func(r row.Row) error {
		count, _ := r.Next()
		f.hub.Store(count.Int == 1)
		return nil
	}))
}

// answerAsHub reads from a hub's own records what it would say over HTTP of its catalog. It does nothing for another file.
func (f file) answerAsHub(ctx context.Context, call *httpsql.HubCall) error {
	if err := f.noteIfHub(ctx); err != nil || !f.hub.Load() {
		return err
	}
	asked, _ := json.Marshal(slices.Collect(maps.Keys(call.Ask.Tokens))) // Strings always encode.
	call.Answer = &httpsql.HubAnswer{}
	defer f.coming.Store(&call.Coming)
	return f.explain(f.read(ctx, `SELECT table_name, replicated AND state -> 'live' IS NULL AND (state -> 'building' NOT NULL OR state -> 'paused' IS NULL AND last_error IS NULL),
			iif(table_name IN (SELECT value FROM json_each(`+quoteText(string(asked))+`)) AND layout NOT NULL, json_object('reader', layout ->> 'reader',
				'forms', json((SELECT json_group_object(value ->> 'name', value ->> 'form') FROM json_each(layout, '$.columns')))), NULL)
		FROM (SELECT *, coalesce(state -> '$.live.layout', state -> '$.building.layout') AS layout FROM _tideline_tables)`, func(r row.Row) error {
		values := r.Values()
		if values[1].Int == 1 {
			call.Coming = append(call.Coming, values[0].String())
		}
		if values[2].Class == row.Null {
			return nil
		}
		return json.Unmarshal(values[2].Bytes, &call.Answer.Storing)
	}))
}

// checkHub refuses SQL that may read a table which has lost rows to damage, and notes how current the named one is. A table may be
// read under its own name, and under any view's. One that has stopped counts only for a view that names it.
func checkHub(ctx context.Context, read func(context.Context, string, func(row.Row) error) error, table, sql string) error {
	const currentAt = "max(t.state ->> 'freshAt', ifnull((SELECT current_ts FROM _tideline_current WHERE table_id = t.id), 0))"
	words, _ := json.Marshal(sqlite.Words(sql)) // Strings always encode.
	return read(ctx, `SELECT t.table_name, t.state ->> 'ready', `+currentAt+`, m.name FROM sqlite_master m
		CROSS JOIN _tideline_tables t ON t.table_name = m.name OR m.type = 'view' AND (t.replicated OR instr(lower(m.sql), lower(t.table_name)))
		WHERE lower(m.name) IN (SELECT value FROM json_each(`+literal(source.Column{}, row.Value{Class: row.Text, Bytes: words})+`))
			AND t.state ->> 'live' NOT NULL`, func(r row.Row) error {
		values := r.Values()
		if values[1].Int != 1 {
			return errNotWhole(values[0].String())
		}
		if sqlite.Fold(values[3].String()) == sqlite.Fold(table) {
			source.NoteHubTime(ctx, time.UnixMilli(values[2].Int))
		}
		return nil
	})
}
