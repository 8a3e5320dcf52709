package config

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
)

const hostPattern = `(\[[\w:.%]+\]|[\w.%-]*)(:\d{1,5})?`

// afterLogin matches what follows the user and password: hosts, a database and options.
var afterLogin = regexp.MustCompile(`^` + hostPattern + `(,` + hostPattern + `)*(/[^@?]*)?(\?([\w.-]+=[^&]*(&[\w.-]+=[^&]*)*&?)?)?$`)

// serverSource accepts a password with unescaped URL characters: the login ends at the first @ that leaves a
// well-formed address.
func serverSource(kind Kind, scheme, rest string) (Source, error) {
	login := ""
	address := rest
	for !afterLogin.MatchString(address) {
		var found bool
		_, address, found = strings.Cut(address, "@")
		if !found {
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

// jdbcSource is serverSource for the options that mean something else to a JDBC driver than to other clients.
func jdbcSource(kind Kind, scheme, driver, rest string) (Source, error) {
	source, err := serverSource(kind, scheme, rest)
	address, query, _ := strings.Cut(source.URL, "?")
	if err != nil || query == "" {
		return source, err
	}
	if driver != "mariadb" {
		query = strings.ReplaceAll(query, "+", "%20")
	}
	// To the drivers of PostgreSQL and MariaDB, turning TLS on also means verifying the server.
	if driver != "mysql" && jdbcTLSOn.MatchString(query) && !jdbcTLSDetail.MatchString(query) {
		query += "&sslmode=verify-full"
	}
	source.URL = address + "?" + query
	return source, nil
}

var (
	jdbcTLSOn     = regexp.MustCompile(`(?i)(^|&)(use)?ssl=(true|1)(&|$)`)
	jdbcTLSDetail = regexp.MustCompile(`(?i)(^|&)(sslmode=[^&]|sslfactory=|trustServerCertificate=true)`)

	keywordStart = regexp.MustCompile(`^[a-z_]+\s*=`)
	keywordPair  = regexp.MustCompile(`(?s)^([a-z_]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)(?:[^\s\\]|\\.)*|$))\s*`)
	backslashed  = regexp.MustCompile(`(?s)\\(.)`)
)

// keywordSource turns libpq's "host=db dbname=shop" into the URL that means the same.
func keywordSource(text string) (Source, error) {
	var options []string
	for text != "" {
		match := keywordPair.FindStringSubmatch(text)
		// Pairs that are joined by semicolons would pass for one value, and put the password into error messages.
		if match == nil || !strings.HasSuffix(match[1], "password") && strings.Contains(match[3], ";") {
			return Source{}, errors.New("the connection string is malformed; write host=HOST user=USER password='PASSWORD' dbname=DATABASE")
		}
		value := backslashed.ReplaceAllString(match[2]+match[3], "$1")
		options = append(options, match[1]+"="+strings.ReplaceAll(url.QueryEscape(value), "+", "%20"))
		text = text[len(match[0]):]
	}
	return Source{Kind: Postgres, URL: "postgres:///?" + strings.Join(options, "&")}, nil
}
