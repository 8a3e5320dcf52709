package source

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Option is one name=value of a connection URL.
type Option struct {
	// Name is in lower case with no _ or -, so that sslMode, ssl_mode and ssl-mode are one name.
	Name, Value string
	// RawName and RawValue are as the URL has them.
	RawName, RawValue string
	// Position counts from 1. Errors use it, as a name may be a piece of a password with an unescaped &.
	Position int
}

var (
	separators = strings.NewReplacer("-", "", "_", "")
	swallowed  = regexp.MustCompile(`(?i)(ssl|tls)[\w-]*=`)
	tlsWord    = regexp.MustCompile(`ssl|tls|cert|encrypt|gssenc|truststore|keystore`)
)

// ParseOptions reads what follows a URL's question mark. Unlike url.Query, it never drops a malformed pair.
func ParseOptions(query string) ([]Option, error) {
	var options []Option
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' }) {
		name, value, _ := strings.Cut(pair, "=")
		option := Option{
			Name:     separators.Replace(strings.ToLower(unescape(name))),
			Value:    unescape(value),
			RawName:  name,
			RawValue: value,
			Position: len(options) + 1,
		}
		if !strings.HasSuffix(option.Name, "password") && swallowed.MatchString(option.Value) {
			return nil, fmt.Errorf("option %d of the URL has a TLS option inside its value; put & between options", option.Position)
		}
		options = append(options, option)
	}
	return options, nil
}

func unescape(text string) string {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}

// ConcernsTLS reports whether the option is about TLS, or could be a mistyped sslmode.
func (o Option) ConcernsTLS() bool {
	return tlsWord.MatchString(o.Name) || levenshtein.ComputeDistance(o.Name, "sslmode") <= 2
}

// ForAnotherClient reports whether the option only tunes the pool, timeouts or type mapping of another program.
func (o Option) ForAnotherClient() bool { return slices.Contains(otherClientsOptions, o.Name) }

// otherClientsOptions change neither which rows are read nor how safely. The list is closed, so that a mistyped
// option is never taken for one of them.
var otherClientsOptions = slices.Concat(
	// Prisma, Supabase and node-postgres
	strings.Fields(`pgbouncer connectionlimit pooltimeout sockettimeout statementcachesize maxidleconnectionlifetime
		maxconnectionlifetime supa workaround uselibpqcompat`),
	// Rails
	strings.Fields(`pool encoding reconnect timeout checkouttimeout idletimeout reapingfrequency preparedstatements
		statementlimit advisorylocks minmessages readtimeout writetimeout`),
	// Django, SQLAlchemy and Doctrine
	strings.Fields(`connmaxage connhealthchecks atomicrequests autocommit disableserversidecursors charset collation
		useunicode binaryprefix preparedstatementcachesize asyncfallback serverversion`),
	// JDBC
	strings.Fields(`logintimeout tcpkeepalive preparethreshold preparedstatementcachequeries preferquerymode stringtype
		rewritebatchedinserts defaultrowfetchsize assumeminserverversion loggerlevel readonly characterencoding
		connectioncollation servertimezone connectiontimezone uselegacydatetimecode usejdbccomplianttimezoneshift
		autoreconnect zerodatetimebehavior rewritebatchedstatements allowmultiqueries cacheprepstmts prepstmtcachesize
		prepstmtcachesqllimit useserverprepstmts usecursorfetch tinyint1isbit createdatabaseifnotexist`),
	// libpq
	strings.Fields(`keepalives keepalivesidle keepalivesinterval keepalivescount tcpusertimeout fallbackapplicationname
		loadbalancehosts`),
	// Go's MySQL driver
	strings.Fields(`parsetime loc multistatements interpolateparams`),
)

// TLSMode is how much a URL demands of TLS. A greater mode demands more.
type TLSMode int

// The modes, after libpq's.
const (
	TLSUnset TLSMode = iota
	TLSDisable
	TLSAllow
	TLSPrefer
	TLSRequire
	TLSVerifyCA
	TLSVerifyFull
)

// TLSOptions maps an option's name and its value, in lower case and with - for _, to the mode that they demand.
type TLSOptions map[string]map[string]TLSMode

// Mode returns the most that any of the options demands. It refuses a value that is not listed, and options that
// both turn TLS off and require it.
func (known TLSOptions) Mode(options []Option) (TLSMode, error) {
	var modes []TLSMode
	most := TLSUnset
	for _, option := range options {
		values, found := known[option.Name]
		if !found {
			continue
		}
		mode, found := values[strings.ReplaceAll(strings.ToLower(option.Value), "_", "-")]
		if !found {
			return 0, fmt.Errorf("the URL's %s option has a value that is unknown or cannot be honoured", option.RawName)
		}
		modes = append(modes, mode)
		most = max(most, mode)
	}
	if most >= TLSRequire && slices.Contains(modes, TLSDisable) {
		return 0, errors.New("the URL's options both turn TLS off and require it")
	}
	return most, nil
}
