package policy

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// subqueries holds each SELECT of a plan once, by name. SQL has a name between two NULs, which no user's text can hold,
// wherever that SELECT is to stand. Paths branch and join again, so written out in full it would grow exponentially.
type subqueries map[string]subquery

type subquery struct {
	sql   string
	reads []*node
	// columns is set for one that is recursive. It reads itself under its name.
	columns []string
	// ofParent is set for one that selects the keys of a parent's copied rows.
	ofParent bool
}

// selectFrom returns what stands for a SELECT on a table.
func (s subqueries) selectFrom(n *node, columns []string, where string) string {
	sql := source.Query{From: n.From, Where: where}.SQL(strings.Join(columns, ", "))
	return s.share(subquery{sql: sql, reads: []*node{n}})
}

// leadsTo holds if a key refers to a row that meets a condition.
func (s subqueries) leadsTo(k *key, where string) string {
	sql := source.Query{From: k.parent.From, Where: where}.SQL(strings.Join(k.parents, ", "))
	return in(k.own, s.share(subquery{sql: sql, reads: []*node{k.parent}, ofParent: where != ""}))
}

// share names a subquery by its SQL, so that equal ones become one.
func (s subqueries) share(query subquery) string { return s.define("tideline_"+Hash(query.sql), query) }

func (s subqueries) define(name string, query subquery) string {
	s[name] = query
	return "\x00" + name + "\x00"
}

var errNoRecursion = errors.New("tables under referenced refer to themselves or to each other, and this server has no WITH RECURSIVE; name them under whole or via")

// expand writes out the subqueries of some SQL, and returns the tables that they read.
func (s subqueries) expand(sql string, dialect *source.Dialect) (string, map[*node]bool, error) {
	// Each page's query has the rest of the room for its bounds.
	limit := max(40<<10, dialect.MaxSQL/4)
	reads := map[*node]bool{}
	parts := strings.Split(sql, "\x00")
	size := 0
	for i := 1; i < len(parts) && size <= limit; i += 2 {
		e := &expansion{subqueries: s, noWith: dialect.NoWith, limit: limit, uses: map[string]int{}, written: map[string]string{}}
		e.count(parts[i], reads)
		parts[i] = e.write(parts[i])
		if e.recursive && dialect.NoWith {
			return "", nil, errNoRecursion
		}
		if len(e.definitions) > 0 {
			with := "WITH "
			if e.recursive {
				with = "WITH RECURSIVE "
			}
			parts[i] = with + strings.Join(e.definitions, ", ") + " " + parts[i]
		}
		size += len(parts[i])
	}
	if size > limit {
		return "", nil, fmt.Errorf("so many paths decide its rows that its where is over the limit of %d KiB; name one key under via, for it or for its parents", limit>>10)
	}
	return strings.Join(parts, ""), reads, nil
}

// expansion writes out one subquery. Those that it uses more than once go into a WITH clause.
type expansion struct {
	subqueries
	noWith      bool
	limit       int
	uses        map[string]int
	written     map[string]string
	definitions []string
	recursive   bool
	// order lists the subqueries that were counted, each after those that it uses.
	order []string
}

func (e *expansion) count(name string, reads map[*node]bool) {
	if e.uses[name]++; e.uses[name] > 1 {
		return
	}
	for _, n := range e.subqueries[name].reads {
		reads[n] = true
	}
	e.countIn(e.subqueries[name].sql, reads)
	e.order = append(e.order, name)
}

func (e *expansion) countIn(sql string, reads map[*node]bool) {
	for i, part := range strings.Split(sql, "\x00") {
		if i%2 == 1 {
			e.count(part, reads)
		}
	}
}

func (e *expansion) write(name string) string {
	if sql, isWritten := e.written[name]; isWritten {
		return sql
	}
	query := e.subqueries[name]
	parts := strings.Split(query.sql, "\x00")
	for i := 1; i < len(parts); i += 2 {
		parts[i] = e.write(parts[i])
	}
	sql := strings.Join(parts, "")
	// What is over the limit is refused, and need not grow further.
	sql = sql[:min(len(sql), e.limit+1)]
	switch {
	case query.columns != nil:
		e.recursive = true
		e.definitions = append(e.definitions, name+" ("+strings.Join(query.columns, ", ")+") AS ("+sql+")")
		sql = "SELECT * FROM " + name
	case e.uses[name] > 1 && len(parts) > 1 && !e.noWith:
		e.definitions = append(e.definitions, name+" AS ("+sql+")")
		sql = "SELECT * FROM " + name
	}
	e.written[name] = sql
	return sql
}
