package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
)

// Kind is a kind of source.
type Kind string

// The kinds of source.
const (
	Postgres   Kind = "PostgreSQL"
	MySQL      Kind = "MySQL"
	SQLite     Kind = "SQLite"
	Turso      Kind = "Turso"
	D1         Kind = "D1"
	Starbase   Kind = "StarbaseDB"
	Hyperdrive Kind = "Hyperdrive"
)

// Source says how to reach a database. URL and Token are secrets.
type Source struct {
	Kind Kind
	// URL is a connection URL, the HTTP endpoint that takes queries, or the path of a SQLite file.
	URL    string
	Token  string
	Schema string
	// passwordCommand has its arguments with NULs between, which keeps sources comparable.
	passwordCommand string
}

// PasswordCommand returns the program that prints the password, and its arguments. There may be none.
func (s Source) PasswordCommand() []string {
	if s.passwordCommand == "" {
		return nil
	}
	return strings.Split(s.passwordCommand, "\x00")
}

// String keeps the secrets out of anything that prints a Source.
func (s Source) String() string { return string(s.Kind) }

// Digest tells whether two processes read one source, with no secret passing between them.
func (s Source) Digest() string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(string(s.Kind)+"\x00"+s.URL+"\x00"+s.Schema)))
}

var errScheme = errors.New("this is not a source URL; start it with postgres://, mysql://, sqlite:, libsql://, turso://, d1:// or starbase+https://")

// ParseSource reads a source URL, or libpq's keyword form. Its errors never repeat any of the text.
func ParseSource(text string) (Source, error) {
	text = strings.TrimSpace(text)
	if keywordStart.MatchString(text) {
		return keywordSource(text)
	}
	text, jdbc := strings.CutPrefix(text, "jdbc:")
	scheme, rest, _ := strings.Cut(text, ":")
	scheme = strings.ToLower(scheme)
	rest, hasSlashes := strings.CutPrefix(rest, "//")
	withoutOptions, _, _ := strings.Cut(rest, "?")
	switch {
	case scheme == "sqlite" && !jdbc:
		return fileSource(rest)
	case scheme == "sqlite" || scheme == "sqlite3" || scheme == "file":
		return fileSource(withoutOptions)
	case scheme == "sqlite+pysqlite" || scheme == "sqlite+aiosqlite":
		// SQLAlchemy writes three slashes before a relative path, and four before an absolute one.
		return fileSource(strings.TrimPrefix(withoutOptions, "/"))
	case !hasSlashes:
		return Source{}, errScheme
	}
	if kind, found := serverKind(scheme); found {
		if jdbc {
			return jdbcSource(kind, ownScheme[kind], scheme, rest)
		}
		return serverSource(kind, ownScheme[kind], rest)
	}
	switch scheme {
	case "prisma", "prisma+postgres":
		return Source{}, errors.New("only Prisma's own client can use this URL; give the database's direct postgres:// or mysql:// URL")
	case "libsql", "turso":
		return tursoSource("https://"+rest, "")
	case "starbase+https", "starbase+http":
		return starbaseSource(strings.TrimPrefix(scheme, "starbase+")+"://"+rest, "")
	case "d1":
		u, options, token, err := splitHTTP("https://"+rest, "baseurl")
		if err != nil {
			return Source{}, err
		}
		return d1Source(options["baseurl"], u.Host, strings.Trim(u.Path, "/"), token)
	}
	return Source{}, errScheme
}

var ownScheme = map[Kind]string{Postgres: "postgres", MySQL: "mysql"}

// serverKind knows the names that frameworks give to each server. What follows a + is the framework's driver.
func serverKind(scheme string) (kind Kind, found bool) {
	switch name, _, _ := strings.Cut(scheme, "+"); name {
	case "postgres", "postgresql", "postgis", "pgsql", "psql":
		return Postgres, true
	case "mysql", "mariadb", "mysql2", "trilogy", "mysqlgis", "mysql-connector":
		return MySQL, true
	}
	return "", false
}

func fileSource(path string) (Source, error) {
	if path == "" {
		return Source{}, errors.New("the URL names no file; write sqlite:PATH")
	}
	return Source{Kind: SQLite, URL: path}, nil
}
