package postgres

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tideline-sync/tideline/internal/source"
)

// sslModes has libpq's word for each mode.
var sslModes = map[source.TLSMode]string{
	source.TLSDisable: "disable", source.TLSAllow: "allow", source.TLSPrefer: "prefer",
	source.TLSRequire: "require", source.TLSVerifyCA: "verify-ca", source.TLSVerifyFull: "verify-full",
}

var modeWords = map[string]source.TLSMode{
	"": source.TLSUnset, "allow": source.TLSAllow, "prefer": source.TLSPrefer,
	"disable": source.TLSDisable, "false": source.TLSDisable, "0": source.TLSDisable,
	"require": source.TLSRequire, "true": source.TLSRequire, "1": source.TLSRequire, "no-verify": source.TLSRequire,
	"verify-ca": source.TLSVerifyCA, "verify-full": source.TLSVerifyFull,
}

// tlsOptions become one sslmode. A value with TLSUnset asks for what Tideline does anyway.
var tlsOptions = source.TLSOptions{
	"sslmode":    modeWords,
	"ssl":        modeWords,
	"requiressl": {"1": source.TLSRequire, "0": source.TLSUnset},
	"sslaccept":  {"strict": source.TLSVerifyFull, "accept-invalid-certs": source.TLSUnset},
	"sslfactory": {
		"org.postgresql.ssl.nonvalidatingfactory":  source.TLSRequire,
		"org.postgresql.ssl.defaultjavasslfactory": source.TLSVerifyFull,
	},
	"gssencmode":            {"disable": source.TLSUnset, "prefer": source.TLSUnset},
	"sslcompression":        {"0": source.TLSUnset},
	"sslminprotocolversion": {"tlsv1.2": source.TLSUnset},
}

// pgxNames has pgx's name for the TLS options that it honours, and for those that other clients spell differently.
var pgxNames = map[string]string{
	"sslrootcert": "sslrootcert", "sslca": "sslrootcert", "sslcert": "sslcert", "sslkey": "sslkey",
	"sslpassword": "sslpassword", "sslcertmode": "sslcertmode", "sslsni": "sslsni", "sslnegotiation": "sslnegotiation",
	"channelbinding": "channel_binding", "requireauth": "require_auth",
	"applicationname": "application_name", "connecttimeout": "connect_timeout", "username": "user",
}

// parseURL reads a postgres:// URL. Its errors never repeat the URL.
func parseURL(url string) (*pgxpool.Config, error) {
	address, query, _ := strings.Cut(url, "?")
	pairs, err := translateOptions(query)
	if err != nil {
		return nil, err
	}
	if len(pairs) > 0 {
		address += "?" + strings.Join(pairs, "&")
	}
	config, err := pgxpool.ParseConfig(address)
	if err != nil {
		// pgx puts the URL before the reason.
		reason := err.Error()
		return nil, fmt.Errorf("the PostgreSQL URL cannot be used: %s; check its options", reason[strings.LastIndex(reason, "`: ")+3:])
	}
	return config, nil
}

const tlsRemedy = "set sslmode to disable, prefer, require, verify-ca or verify-full, and name PEM files with sslrootcert, sslcert and sslkey"

// translateOptions returns the name=value pairs that mean to pgx what the query means to the client that it came from.
func translateOptions(query string) ([]string, error) {
	options, err := source.ParseOptions(query)
	if err != nil {
		return nil, err
	}
	mode, err := tlsOptions.Mode(options)
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, tlsRemedy)
	}
	var pairs []string
	for _, option := range options {
		name := option.RawName
		switch {
		case tlsOptions[option.Name] != nil || option.ForAnotherClient():
			continue
		case option.Name == "sslcert" && option.Value != "" && sslcertIsAuthority(options):
			name = "sslrootcert"
			if mode != source.TLSDisable {
				mode = max(mode, source.TLSVerifyCA)
			}
		case pgxNames[option.Name] != "":
			name = pgxNames[option.Name]
		case option.Name == "currentschema" || option.Name == "schemasearchpath":
			name = "schema"
			if strings.Contains(option.Value, ",") {
				name = "search_path"
			}
		case option.ConcernsTLS():
			// The server would refuse it too, but only after the password had crossed a weaker connection.
			return nil, fmt.Errorf("option %d of the URL seems to concern TLS, and is mistyped or cannot be honoured; %s", option.Position, tlsRemedy)
		}
		// What pgx does not know goes to the server as a setting, and the server refuses a name that it does not know.
		pairs = append(pairs, name+"="+option.RawValue)
	}
	if mode != source.TLSUnset {
		pairs = append(pairs, "sslmode="+sslModes[mode])
	}
	return pairs, nil
}

// sslcertIsAuthority tells Prisma's sslcert, the server's authority, from libpq's, which is the client's and has a key.
func sslcertIsAuthority(options []source.Option) bool {
	home, _ := os.UserHomeDir()
	if _, err := os.Stat(filepath.Join(home, ".postgresql", "postgresql.key")); err == nil {
		return false
	}
	if os.Getenv("PGSSLKEY") != "" || os.Getenv("PGSERVICE") != "" {
		return false
	}
	return !slices.ContainsFunc(options, func(option source.Option) bool {
		return slices.Contains([]string{"sslkey", "sslrootcert", "sslca", "sslcertmode", "service"}, option.Name)
	})
}
