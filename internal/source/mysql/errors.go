package mysql

import (
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	gomysql "github.com/go-sql-driver/mysql"

	"github.com/tideline-sync/tideline/internal/source"
)

func (s *Source) address() string { return s.config.Addr + "/" + s.config.DBName }

func (s *Source) explain(err error) error {
	var server *gomysql.MySQLError
	var certificate *tls.CertificateVerificationError
	switch {
	case source.IsPermanent(err), errors.Is(err, source.ErrNoPassword):
		return err
	case errors.As(err, &server):
		return classify(server)
	case errors.As(err, &certificate):
		return source.Permanent("set ssl-ca to the server's authority", "the source's certificate is not trusted: %v", certificate.Err)
	case errors.Is(err, gomysql.ErrCleartextPassword):
		return source.Permanent("set tls=true, and ssl-ca if the server has an authority of its own",
			"the source at %s asks for the password in clear text, which is sent only over verified TLS", s.address())
	case errors.Is(err, gomysql.ErrNoTLS):
		return source.Permanent("turn TLS on at the source, or set tls=false", "the source at %s does not offer TLS", s.address())
	}
	return source.Unreachable(s.address(), err)
}

// isRefusal reports whether the server itself answered with the error.
func isRefusal(err error) bool {
	var refusal *gomysql.MySQLError
	return errors.As(err, &refusal)
}

const grantRemedy = "grant the account SELECT on the table"

// valueErrors quote the value at fault, which may be a row's, or part of another session's statement.
var (
	valueErrors = []uint16{1292, 1300, 1366, 1525, 1977, 3854}
	quotedValue = regexp.MustCompile(`(?s)'.*'`)
)

var (
	errTimedOut    = fmt.Errorf("MySQL: %w (max_execution_time, or MariaDB's max_statement_time)", source.ErrTimedOut)
	errLocked      = errors.New("the table is locked at the source")
	errInterrupted = errors.New("MySQL: the query was interrupted (error 1317); Tideline tries again")
)

func classify(e *gomysql.MySQLError) error {
	message := e.Message
	if slices.Contains(valueErrors, e.Number) {
		message = quotedValue.ReplaceAllString(message, "'…'")
	}
	// MySQL 5.7 reports whatever interrupts a sort as error 1028, with the cause in its text.
	if e.Number == 1969 || e.Number == 3024 || e.Number == 1028 && strings.Contains(e.Message, "execution time exceeded") {
		return errTimedOut
	}
	var remedy string
	switch class := string(e.SQLState[:2]); e.Number {
	case 1412:
		return source.ErrSnapshotLost
	case 1317:
		return errInterrupted
	case lockWaitTimeout:
		return source.WaitError{Err: fmt.Errorf("%w (MySQL: %s); Tideline waits for the lock to go", errLocked, message)}
	case 1038:
		return errSortMemory
	case 1045, 1130, 1698, 1862:
		remedy = "check the user and password in the source URL, and the hosts that the account allows"
	case 1820, 3118, 3955:
		remedy = "unlock the account at the source, or give it a new password"
	case 3159:
		remedy = "add tls=true to the source URL"
	case 1044, 1049:
		remedy = "check the database name in the source URL, and that the account has SELECT on it"
	case 1142, 1143, 1227:
		return &source.PermanentError{Cause: "MySQL: " + message, Remedy: grantRemedy, Code: source.Denied}
	case 1146, 1356, 1449:
		remedy = "restore the table or view at the source, or correct its name"
	case 1104:
		remedy = "raise max_join_size at the source"
	case 1111, 1267, 1270, 1271, 1525, 1792, 3988:
	default:
		// Too many connections, and an account's hourly limits, share a class with syntax errors.
		if !strings.Contains("21 22 42", class) || e.Number == 1203 || e.Number == 1226 {
			return quoting(e, fmt.Errorf("MySQL: %s (error %d); Tideline tries again", message, e.Number))
		}
	}
	if remedy == "" {
		return quoting(e, &source.PermanentError{Cause: "MySQL: " + message, Remedy: source.QueryRemedy, Code: source.Refused})
	}
	return source.Permanent(remedy, "MySQL: %s", message)
}

// ofTheServer are the usual errors that come from the state of the server, and not from any value: limits on connections and
// on resources, a shutdown, a deadlock, and a connection that was killed.
var ofTheServer = []uint16{1021, 1028, 1040, 1041, 1053, 1114, 1203, 1213, 1226, 1927}

func quoting(e *gomysql.MySQLError, err error) error {
	if slices.Contains(ofTheServer, e.Number) {
		return err
	}
	return source.QuotingError{Err: err, State: fmt.Sprint("error ", e.Number)}
}
