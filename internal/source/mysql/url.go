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
	"slices"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/tideline-sync/tideline/internal/source"
)

var modeWords = map[string]source.TLSMode{
	"": source.TLSUnset, "prefer": source.TLSPrefer, "preferred": source.TLSPrefer,
	"false": source.TLSDisable, "0": source.TLSDisable, "disable": source.TLSDisable, "disabled": source.TLSDisable,
	"skip-verify": source.TLSRequire, "require": source.TLSRequire, "required": source.TLSRequire, "trust": source.TLSRequire,
	"accept-invalid-certs": source.TLSRequire, `{"rejectunauthorized":false}`: source.TLSRequire,
	"true": source.TLSVerifyFull, "1": source.TLSVerifyFull, "strict": source.TLSVerifyFull, "verify-ca": source.TLSVerifyCA,
	"verify-full": source.TLSVerifyFull, "verify-identity": source.TLSVerifyFull, `{"rejectunauthorized":true}`: source.TLSVerifyFull,
}

// modeOptions say outright whether the server is to be verified.
var modeOptions = []string{"tls", "ssl", "sslmode", "sslaccept"}

// tlsOptions become one mode. A value with TLSUnset asks for what Tideline does anyway.
var tlsOptions = source.TLSOptions{
	"tls":       modeWords,
	"ssl":       modeWords,
	"sslmode":   modeWords,
	"sslaccept": modeWords,

	"usessl":                  {"true": source.TLSRequire, "false": source.TLSDisable},
	"requiressl":              {"true": source.TLSRequire, "false": source.TLSUnset},
	"ssldisabled":             {"true": source.TLSDisable, "false": source.TLSUnset},
	"verifyservercertificate": {"true": source.TLSVerifyFull, "false": source.TLSUnset},
	"sslverifycert":           {"true": source.TLSVerifyFull, "false": source.TLSUnset},
	"sslverifyidentity":       {"true": source.TLSVerifyFull, "false": source.TLSUnset},
	"sslcheckhostname":        {"true": source.TLSVerifyFull, "false": source.TLSUnset},
	"trustservercertificate":  {"true": source.TLSUnset, "false": source.TLSVerifyFull},
	"allowpublickeyretrieval": {"true": source.TLSUnset},
}

// tlsSettings is what a URL says of TLS. The strings are paths of PEM files.
type tlsSettings struct {
	mode                        source.TLSMode
	authority, certificate, key string
}

const tlsRemedy = "set tls to true, skip-verify, preferred or false, and name PEM files with ssl-ca, ssl-cert and ssl-key"

// parseURL reads a mysql:// URL. Its errors never repeat the URL.
func parseURL(text, schema string) (*gomysql.Config, error) {
	u, err := url.Parse(text)
	if err != nil {
		return nil, errors.New("the MySQL URL is malformed; write mysql://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	config := gomysql.NewConfig()
	config.Logger = &gomysql.NopLogger{}
	config.Net = "tcp"
	config.Addr = net.JoinHostPort(cmp.Or(u.Hostname(), "localhost"), cmp.Or(u.Port(), "3306"))
	config.User = u.User.Username()
	config.Passwd, _ = u.User.Password()
	config.DBName = cmp.Or(schema, strings.TrimPrefix(u.Path, "/"))
	if config.DBName == "" {
		return nil, errors.New("the MySQL URL names no database; end it with /DATABASE")
	}
	options, err := source.ParseOptions(u.RawQuery)
	if err != nil {
		return nil, err
	}
	settings, err := applyOptions(config, options)
	if err != nil {
		return nil, err
	}
	return config, configureTLS(config, u.Hostname(), settings)
}

func applyOptions(config *gomysql.Config, options []source.Option) (tlsSettings, error) {
	mode, err := tlsOptions.Mode(options)
	if err != nil {
		return tlsSettings{}, fmt.Errorf("%w; %s", err, tlsRemedy)
	}
	settings := tlsSettings{mode: mode}
	modeIsStated := mode == source.TLSDisable
	for _, option := range options {
		switch option.Name {
		case "user", "username":
			config.User = option.Value
		case "password":
			config.Passwd = option.Value
		case "socket", "unixsocket", "socketpath":
			config.Net = "unix"
			config.Addr = strings.Trim(option.Value, "()") // Prisma allows parentheses around a path.
		case "sslca", "sslrootcert", "serversslcert":
			settings.authority = option.Value
		case "sslcert":
			settings.certificate = option.Value
		case "sslkey":
			settings.key = option.Value
		case "timezone", "connecttimeout", "allowcleartextpasswords", "enablecleartextplugin": // Tideline sets its own.
		default:
			switch {
			case slices.Contains(modeOptions, option.Name):
				modeIsStated = modeIsStated || option.Value != ""
			case tlsOptions[option.Name] != nil || option.ForAnotherClient():
			case option.ConcernsTLS():
				return settings, fmt.Errorf("option %d of the URL seems to concern TLS, and is mistyped or cannot be honoured; %s", option.Position, tlsRemedy)
			default:
				return settings, fmt.Errorf("the MySQL URL has an unknown option at position %d; remove it, or use tls, ssl-ca, ssl-cert, ssl-key or socket", option.Position)
			}
		}
	}
	// A client's certificate has a key. Prisma's sslcert has none, and is the server's authority.
	if settings.key == "" && settings.authority == "" {
		settings.authority = settings.certificate
		settings.certificate = ""
	}
	if settings.authority != "" && !modeIsStated {
		settings.mode = source.TLSVerifyFull
	}
	return settings, nil
}

func configureTLS(config *gomysql.Config, host string, settings tlsSettings) error {
	secure := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
	if settings.authority != "" {
		secure.RootCAs = x509.NewCertPool()
		pem, err := os.ReadFile(settings.authority)
		if err != nil || !secure.RootCAs.AppendCertsFromPEM(pem) {
			return fmt.Errorf("ssl-ca: no certificate can be read from %s; give the path of a PEM file", settings.authority)
		}
	}
	if settings.certificate != "" || settings.key != "" {
		pair, err := tls.LoadX509KeyPair(settings.certificate, settings.key)
		if err != nil {
			return fmt.Errorf("ssl-cert and ssl-key: %w; give the paths of PEM files", err)
		}
		secure.Certificates = []tls.Certificate{pair}
	}
	if settings.mode != source.TLSDisable {
		secure.InsecureSkipVerify = settings.mode < source.TLSVerifyCA
		config.AllowFallbackToPlaintext = settings.mode < source.TLSRequire
		config.TLS = secure
		// That plugin sends the password itself, as a cloud's token needs.
		config.AllowCleartextPasswords = !secure.InsecureSkipVerify
	}
	// A public authority vouches for anybody's certificate, so without one of the user's own, the name is checked too.
	if settings.mode == source.TLSVerifyCA && secure.RootCAs != nil {
		secure.InsecureSkipVerify = true
		secure.VerifyConnection = func(state tls.ConnectionState) error { return verifyAuthority(state.PeerCertificates, secure.RootCAs) }
	}
	return nil
}

// verifyAuthority is crypto/tls's own check, less that of the host's name.
func verifyAuthority(chain []*x509.Certificate, authorities *x509.CertPool) error {
	options := x509.VerifyOptions{Roots: authorities, Intermediates: x509.NewCertPool()}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	if _, err := chain[0].Verify(options); err != nil {
		return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: err}
	}
	return nil
}
