package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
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
}

// String keeps the secrets out of anything that prints a Source.
func (s Source) String() string { return string(s.Kind) }

var errScheme = errors.New("this is not a source URL; start it with postgres://, mysql://, sqlite:, libsql://, d1:// or starbase+https://")

// ParseSource reads a source URL. Its errors never repeat any of the text.
func ParseSource(text string) (Source, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), ":")
	scheme = strings.ToLower(scheme)
	if scheme == "sqlite" {
		path := strings.TrimPrefix(rest, "//")
		if path == "" {
			return Source{}, errors.New("the URL names no file; write sqlite:PATH")
		}
		return Source{Kind: SQLite, URL: path}, nil
	}
	rest, ok := strings.CutPrefix(rest, "//")
	if !ok {
		return Source{}, errScheme
	}
	switch scheme {
	case "postgres", "postgresql":
		return serverSource(Postgres, "postgres", rest)
	case "mysql", "mariadb":
		return serverSource(MySQL, "mysql", rest)
	case "libsql":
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

const hostPattern = `(\[[\w:.%]+\]|[\w.%-]*)(:\d{1,5})?`

// afterLogin matches what follows the user and password: hosts, a database and options.
var afterLogin = regexp.MustCompile(`^` + hostPattern + `(,` + hostPattern + `)*(/[^@?]*)?(\?([\w.-]+=[^&]*(&[\w.-]+=[^&]*)*)?)?$`)

// serverSource accepts a password with unescaped URL characters: the login ends at the first @ that leaves a
// well-formed address.
func serverSource(kind Kind, scheme, rest string) (Source, error) {
	login, address := "", rest
	for !afterLogin.MatchString(address) {
		var found bool
		if _, address, found = strings.Cut(address, "@"); !found {
			return Source{}, fmt.Errorf("the URL is malformed; write %s://USER:PASSWORD@HOST:PORT/DATABASE", scheme)
		}
		user, password, hasPassword := strings.Cut(rest[:len(rest)-len(address)-1], ":")
		info := url.User(unescape(user))
		if hasPassword {
			info = url.UserPassword(unescape(user), unescape(password))
		}
		login = info.String() + "@"
	}
	address = strings.NewReplacer("#", "%23", " ", "%20").Replace(address)
	return Source{Kind: kind, URL: scheme + "://" + login + address}, nil
}

// unescape takes text as written if it has a % that starts no escape.
func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

// splitHTTP separates a service's address from its token and the named options.
func splitHTTP(text string, known ...string) (u *url.URL, options map[string]string, token string, err error) {
	text, query, _ := strings.Cut(text, "?")
	if u, err = url.Parse(text); err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return nil, nil, "", errors.New("the URL is malformed; check its scheme, host and port")
	}
	if password, ok := u.User.Password(); ok {
		token = password
	} else {
		token = u.User.Username()
	}
	u.User, options = nil, map[string]string{}
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		key, value, _ := strings.Cut(pair, "=")
		switch key = normal(key); {
		case key == "token" || key == "authtoken" || key == "apikey":
			token = unescape(value)
		case slices.Contains(known, key):
			options[key] = unescape(value)
		default:
			return nil, nil, "", fmt.Errorf("the URL has an unknown option; it takes token and %s", strings.Join(known, ", "))
		}
	}
	u.Path, u.RawPath = strings.TrimRight(u.Path, "/"), ""
	return u, options, token, nil
}

func tursoSource(address, token string) (Source, error) {
	address = strings.NewReplacer("libsql://", "https://", "wss://", "https://", "ws://", "http://").Replace(address)
	u, options, inURL, err := splitHTTP(address, "tls")
	if err != nil {
		return Source{}, err
	}
	if options["tls"] == "0" || options["tls"] == "false" {
		u.Scheme = "http"
	}
	u.Path += "/v2/pipeline"
	return Source{Kind: Turso, URL: u.String(), Token: cmp.Or(token, inURL)}, nil
}

func starbaseSource(address, token string) (Source, error) {
	u, options, inURL, err := splitHTTP(strings.TrimPrefix(address, "starbase+"), "source")
	if err != nil {
		return Source{}, err
	}
	u.Path = strings.TrimSuffix(strings.TrimSuffix(u.Path, "/raw"), "/query") + "/query/raw"
	source := Source{Kind: Starbase, Token: cmp.Or(token, inURL)}
	switch options["source"] {
	case "", "internal":
	case "hyperdrive":
		source.Kind, u.RawQuery = Hyperdrive, "source=hyperdrive"
	default:
		return Source{}, errors.New("StarbaseDB's source must be internal or hyperdrive; for an external one, name that database itself")
	}
	source.URL = u.String()
	return source, nil
}

func d1Source(base, account, database, token string) (Source, error) {
	if account == "" || database == "" || strings.Contains(database, "/") {
		return Source{}, errors.New("D1 needs an account and a database; write d1://ACCOUNT/DATABASE, or set accountId and databaseId")
	}
	if token = cmp.Or(token, os.Getenv("CLOUDFLARE_API_TOKEN")); token == "" {
		return Source{}, errors.New("D1 needs an API token; add ?token=TOKEN, set apiKey, or export CLOUDFLARE_API_TOKEN")
	}
	u, _, _, err := splitHTTP(cmp.Or(base, os.Getenv("CLOUDFLARE_API_BASE_URL"), "https://api.cloudflare.com/client/v4"))
	if err != nil {
		return Source{}, err
	}
	u.Path += "/accounts/" + account + "/d1/database/" + database + "/raw"
	return Source{Kind: D1, URL: u.String(), Token: token}, nil
}

// sourceObject is StarbaseDB's way to describe a source.
type sourceObject struct {
	dialect, host, port, user, password, database, schema                    string
	provider, uri, token, apiKey, account, databaseID, connection, d1BaseURL string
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
		"dialect": d.text(&o.dialect), "host": d.text(&o.host), "port": d.text(&o.port), "user": d.text(&o.user),
		"password": d.text(&o.password), "database": d.text(&o.database), "defaultSchema": d.text(&o.schema),
		"provider": d.text(&o.provider), "uri": d.text(&o.uri), "token": d.text(&o.token), "apiKey": d.text(&o.apiKey),
		"accountId": d.text(&o.account), "databaseId": d.text(&o.databaseID), "connectionString": d.text(&o.connection),
		"baseUrl": d.text(&o.d1BaseURL),
	})
	if err != nil {
		return err
	}
	*source, err = o.source()
	source.Schema = o.schema
	return err
}

func (o sourceObject) source() (Source, error) {
	token := cmp.Or(o.token, o.apiKey)
	switch provider := strings.ToLower(o.provider); {
	case o.connection != "":
		return ParseSource(o.connection)
	case provider == "turso" || provider == "" && strings.HasPrefix(o.uri, "libsql:"):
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
