package reader

import (
	"fmt"
	"maps"
	"os"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/source/mysql"
	"github.com/tideline-sync/tideline/internal/source/postgres"
	"github.com/tideline-sync/tideline/internal/source/sqlitedb"
)

// Links holds the configured sources by name.
type Links map[string]*Link

// Open prepares every source, without reaching any.
func Open(c *config.Config) (Links, error) {
	queries := queriesAtOnce(c)
	links := Links{}
	for name, settings := range c.Sources {
		s, err := open(settings, queries)
		if err != nil {
			return nil, config.Errorf("source %q: %v", name, err)
		}
		links[name] = NewLink(s, queries)
	}
	return links, nil
}

// queriesAtOnce keeps one connection for the watchdog, which asks about a query that stays silent, and one for the log.
func queriesAtOnce(c *config.Config) int {
	kept := 1
	if c.HasPublication() {
		kept++
	}
	return max(c.Connections-kept, 1)
}

// Beside is Open for the replica in the given file.
func Beside(c *config.Config, replicaPath string) (Links, error) {
	for _, s := range c.Sources {
		if s.Kind == config.SQLite && sameFile(s.URL, replicaPath) {
			return nil, config.Errorf("the source is the replica itself; choose another directory with --data")
		}
	}
	return Open(c)
}

func sameFile(a, b string) bool {
	first, errA := os.Stat(a)
	second, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(first, second)
}

// Unchanged reports whether a source's link under one configuration serves another too.
func Unchanged(name string, before, after *config.Config) bool {
	return before.Sources[name] == after.Sources[name] && queriesAtOnce(before) == queriesAtOnce(after)
}

// Without returns the links that others does not share.
func (l Links) Without(others Links) Links {
	rest := maps.Clone(l)
	maps.DeleteFunc(rest, func(name string, link *Link) bool { return others[name] == link })
	return rest
}

// Close closes the connections that are not in use. The others close as their queries end.
func (l Links) Close() {
	for _, link := range l {
		link.Close()
	}
}

func open(s config.Source, connections int) (source.Source, error) {
	switch s.Kind {
	case config.Postgres:
		return postgres.Open(s.URL, s.Schema, connections, s.PasswordCommand()...)
	case config.Hyperdrive:
		return postgres.OverHTTP(httpsql.Starbase(s.URL, s.Token), s.Schema), nil
	case config.MySQL:
		return mysql.Open(s.URL, s.Schema, connections, s.PasswordCommand()...)
	case config.SQLite:
		return sqlitedb.File(s.URL)
	case config.Turso:
		return sqlitedb.Turso(s.URL, s.Token), nil
	case config.D1:
		return sqlitedb.D1(s.URL, s.Token), nil
	case config.Starbase:
		return sqlitedb.Starbase(s.URL, s.Token), nil
	}
	return nil, fmt.Errorf("unknown kind of source %q", s.Kind)
}

// Resolve returns a definition's source, and the definition with the file's defaults filled in.
func (l Links) Resolve(c *config.Config, definition config.Table) (*Link, config.Table, error) {
	name, err := c.SourceName(definition)
	return l[name], c.Complete(definition), err
}

// IsPermanent reports whether an error of a source or of its configuration needs someone to act.
func IsPermanent(err error) bool { return source.IsPermanent(err) || config.IsError(err) }
