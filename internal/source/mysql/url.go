package mysql

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"
)

// parseURL reads a mysql:// URL. Its errors never repeat the URL.
func parseURL(text, schema string) (*gomysql.Config, error) {
	u, err := url.Parse(text)
	if err != nil {
		return nil, errors.New("the MySQL URL is malformed; write mysql://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	config := gomysql.NewConfig()
	config.Logger = &gomysql.NopLogger{}
	config.Net, config.Addr = "tcp", net.JoinHostPort(cmp.Or(u.Hostname(), "localhost"), cmp.Or(u.Port(), "3306"))
	config.User = u.User.Username()
	config.Passwd, _ = u.User.Password()
	if config.DBName = cmp.Or(schema, strings.TrimPrefix(u.Path, "/")); config.DBName == "" {
		return nil, errors.New("the MySQL URL names no database; end it with /DATABASE")
	}
	options := map[string]string{}
	for key, values := range u.Query() {
		switch key = strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(key)); key {
		case "tls", "ssl", "sslmode", "sslaccept":
			options["mode"] = strings.ReplaceAll(strings.ToLower(values[0]), "_", "-")
		case "sslca", "sslrootcert", "sslcert", "sslkey":
			options[key] = values[0]
		case "socket":
			config.Net, config.Addr = "unix", values[0]
		case "charset", "collation", "parsetime", "loc", "timezone": // Other clients' options, which change nothing here.
		default:
			return nil, errors.New("the MySQL URL has an unknown option; it takes tls, ssl-ca, ssl-cert, ssl-key and socket")
		}
	}
	return config, configureTLS(config, u.Hostname(), options)
}

func configureTLS(config *gomysql.Config, host string, options map[string]string) error {
	secure := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
	mode := options["mode"]
	if path := cmp.Or(options["sslca"], options["sslrootcert"]); path != "" {
		pem, err := os.ReadFile(path)
		if secure.RootCAs = x509.NewCertPool(); err != nil || !secure.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("ssl-ca: no certificate can be read from %s; give the path of a PEM file", path)
		}
		mode = cmp.Or(mode, "true")
	}
	if options["sslcert"] != "" {
		pair, err := tls.LoadX509KeyPair(options["sslcert"], options["sslkey"])
		if err != nil {
			return fmt.Errorf("ssl-cert and ssl-key: %w; give the paths of PEM files", err)
		}
		secure.Certificates = []tls.Certificate{pair}
	}
	switch mode {
	case "false", "0", "disable", "disabled":
		return nil
	case "", "prefer", "preferred":
		secure.InsecureSkipVerify, config.AllowFallbackToPlaintext = true, true
	case "skip-verify", "require", "required":
		secure.InsecureSkipVerify = true
	case "true", "1", "strict", "verify-ca", "verify-full", "verify-identity":
	default:
		return errors.New("the MySQL URL's tls option is unknown; use true, skip-verify, preferred or false")
	}
	config.TLS = secure
	return nil
}
