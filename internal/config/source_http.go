package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
)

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
	u.User = nil
	options = map[string]string{}
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		key, value, _ := strings.Cut(pair, "=")
		key = normal(key)
		switch {
		case key == "token" || key == "authtoken" || key == "apikey":
			token = unescape(value)
		case slices.Contains(known, key):
			options[key] = unescape(value)
		default:
			return nil, nil, "", fmt.Errorf("the URL has an unknown option; it takes token and %s", strings.Join(known, ", "))
		}
	}
	u.Path = strings.TrimRight(u.Path, "/")
	u.RawPath = ""
	return u, options, token, nil
}

func tursoSource(address, token string) (Source, error) {
	address = strings.NewReplacer("libsql://", "https://", "turso://", "https://", "wss://", "https://", "ws://", "http://").Replace(address)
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
		source.Kind = Hyperdrive
		u.RawQuery = "source=hyperdrive"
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
	token = cmp.Or(token, os.Getenv("CLOUDFLARE_API_TOKEN"))
	if token == "" {
		return Source{}, errors.New("D1 needs an API token; add ?token=TOKEN, set apiKey, or export CLOUDFLARE_API_TOKEN")
	}
	u, _, _, err := splitHTTP(cmp.Or(base, os.Getenv("CLOUDFLARE_API_BASE_URL"), "https://api.cloudflare.com/client/v4"))
	if err != nil {
		return Source{}, err
	}
	u.Path += "/accounts/" + account + "/d1/database/" + database + "/raw"
	return Source{Kind: D1, URL: u.String(), Token: token}, nil
}
