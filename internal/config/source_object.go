package config

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strings"

	"go.yaml.in/yaml/v3"
)

// sourceObject is StarbaseDB's way to describe a source.
type sourceObject struct {
	dialect, host, port, user, password, database, schema                    string
	provider, uri, token, apiKey, account, databaseID, connection, d1BaseURL string
	passwordCommand                                                          []string
}

func (d decoder) source(node *yaml.Node, source *Source) error {
	if node.Kind != yaml.MappingNode {
		return d.scalar(func(text string) (err error) {
			*source, err = ParseSource(text)
			return err
		})(node)
	}
	var o sourceObject
	err := d.mapping(node, fieldSet{
		"dialect":          d.text(&o.dialect),
		"host":             d.text(&o.host),
		"port":             d.text(&o.port),
		"user":             d.text(&o.user),
		"password":         d.text(&o.password),
		"passwordCommand":  d.list(&o.passwordCommand),
		"database":         d.text(&o.database),
		"defaultSchema":    d.text(&o.schema),
		"provider":         d.text(&o.provider),
		"uri":              d.text(&o.uri),
		"token":            d.text(&o.token),
		"apiKey":           d.text(&o.apiKey),
		"accountId":        d.text(&o.account),
		"databaseId":       d.text(&o.databaseID),
		"connectionString": d.text(&o.connection),
		"baseUrl":          d.text(&o.d1BaseURL),
		// StarbaseDB can send its queries through Outerbase. Tideline always reads the database itself.
		"outerbaseApiKey": func(*yaml.Node) error { return nil },
	})
	if err != nil {
		return err
	}
	*source, err = o.source()
	if err != nil {
		return err
	}
	source.Schema = o.schema
	source.passwordCommand = strings.Join(o.passwordCommand, "\x00")
	if !hasKey(node, "passwordCommand") {
		return nil
	}
	return o.checkPasswordCommand(source.Kind)
}

func (o sourceObject) checkPasswordCommand(kind Kind) error {
	switch {
	case len(o.passwordCommand) == 0 || o.passwordCommand[0] == "":
		return errors.New("passwordCommand names no program; write a list such as [cat, /run/password]")
	case kind != Postgres && kind != MySQL:
		return errors.New("passwordCommand is for PostgreSQL and MySQL; for a token, write ${file:PATH}")
	case o.password != "":
		return errors.New("both password and passwordCommand are set; keep one")
	}
	return nil
}

func (o sourceObject) source() (Source, error) {
	token := cmp.Or(o.token, o.apiKey)
	switch provider := strings.ToLower(o.provider); {
	case o.connection != "":
		return ParseSource(o.connection)
	case provider == "turso" || provider == "" && (strings.HasPrefix(o.uri, "libsql:") || strings.HasPrefix(o.uri, "turso:")):
		return tursoSource(o.uri, token)
	case provider == "cloudflare-d1" || provider == "d1":
		return d1Source(cmp.Or(o.d1BaseURL, o.uri), o.account, o.databaseID, token)
	case provider == "starbase" && o.uri != "":
		return starbaseSource(o.uri, token)
	case provider == "starbase" && strings.Contains(o.apiKey, "://"):
		return starbaseSource(o.apiKey, o.token)
	case provider == "starbase":
		// StarbaseDB's own configuration has the URL in token.
		return starbaseSource(o.token, o.apiKey)
	case provider != "":
		return Source{}, errors.New("unknown provider; use turso, cloudflare-d1 or starbase, or give Hyperdrive's origin as connectionString")
	case o.uri != "":
		return ParseSource(o.uri)
	}
	u := url.URL{Scheme: strings.ToLower(o.dialect), Host: o.host, Path: "/" + o.database}
	if o.port != "" {
		u.Host = net.JoinHostPort(o.host, o.port)
	}
	if o.password != "" {
		u.User = url.UserPassword(o.user, o.password)
	} else if o.user != "" {
		u.User = url.User(o.user)
	}
	switch u.Scheme {
	case "postgres", "postgresql", "mysql", "mariadb":
		return ParseSource(u.Scheme + "://" + strings.TrimPrefix(u.String(), u.Scheme+"://"))
	case "sqlite":
		return ParseSource("sqlite:" + o.database)
	}
	return Source{}, errors.New("the source has no known dialect; set dialect to postgresql, mysql or sqlite")
}
