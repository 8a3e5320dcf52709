package postgres

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// quotedValue may come from a row, and errors reach logs and workflow history.
var quotedValue = regexp.MustCompile(`(?s)".*"`)

// The SQLSTATEs that callers act on.
const (
	invalidBytes          = "22021"
	untranslatable        = "22P05"
	insufficientPrivilege = "42501"
	undefinedTable        = "42P01"
	lockNotAvailable      = "55P03"
)

// serverError is an explained error that keeps its SQLSTATE.
type serverError struct {
	error
	code string
}

func (e serverError) Unwrap() error { return e.error }

func hasCode(err error, code string) bool {
	var server serverError
	return errors.As(err, &server) && server.code == code
}

// ofTheServer has the classes of errors that come from the state of the session or the server, and not from any value.
var ofTheServer = []string{"", "08", "25", "28", "3D", "40", "53", "55", "57", "58", "72"}

// classify sorts a server's error by its SQLSTATE. routine names the server function that raised it.
func classify(code, message, routine string) error {
	err := explainCode(code, message, routine)
	if !slices.Contains(ofTheServer, code[:min(2, len(code))]) && code != insufficientPrivilege && code != invalidBytes && code != untranslatable {
		err = source.QuotingError{Err: err, State: "SQLSTATE " + code}
	}
	return serverError{err, code}
}

func explainCode(code, message, routine string) error {
	var remedy string
	refused := &source.PermanentError{Remedy: source.QueryRemedy, Code: source.Refused}
	class := code[:min(2, len(code))]
	if class == "22" {
		message = quotedValue.ReplaceAllString(message, "(a value)")
	}
	switch {
	case code == invalidBytes, code == untranslatable:
		remedy = source.ValueRemedy
	case class == "28", code == "08P01" && strings.Contains(message, "authentication failed"):
		remedy = "check the user and password in the source URL, and the server's pg_hba.conf"
	case code == "3D000":
		remedy = "check the database name in the source URL"
	case routine == "check_enable_rls":
		remedy = source.RowSecurityRemedy
	case code == insufficientPrivilege:
		remedy = "grant the login SELECT on the table and USAGE on its schema"
	case code == undefinedTable:
		remedy = "restore the table at the source, or correct its name"
	case code == "55000":
		remedy = "bring the object into a readable state, as by REFRESH MATERIALIZED VIEW"
	case code == "42883" && strings.Contains(message, "operator"):
		refused.Remedy += ", and that the key and the cursor have types that can be sorted"
	case code == "25006":
		remedy = "Tideline only reads, so its query must call no function that writes"
	// An operator's cancel has the timeout's code. Where a translated message hides that, queries only get smaller.
	case code == "57014" && !strings.Contains(message, "user request"):
		return fmt.Errorf("%w (PostgreSQL: %s)", source.ErrTimedOut, message)
	case code == "25P03", code == "25P04", code == "57P05":
		return fmt.Errorf("PostgreSQL: %s; raise that limit for the login. Tideline tries again", message)
	case code == lockNotAvailable:
		return source.WaitError{Err: fmt.Errorf("the table is locked at the source (%s); Tideline waits for the lock to go", message)}
	case class != "42" && class != "22" && class != "21" && class != "0A" && class != "54" && class != "3F" && class != "P0":
		return fmt.Errorf("PostgreSQL: %s (SQLSTATE %s); Tideline tries again", message, code)
	}
	if remedy != "" {
		return source.Permanent(remedy, "PostgreSQL: %s", message)
	}
	refused.Cause = "PostgreSQL: " + message
	return refused
}

// oldestVersion is the first major version whose catalog has all that Describe reads.
const oldestVersion = 12

var majorVersion = regexp.MustCompile(`^\d+`)

// checkVersion takes the server_version setting. One that cannot be read is let through.
func checkVersion(version string) error {
	major, err := strconv.Atoi(majorVersion.FindString(version))
	if err == nil && major < oldestVersion {
		return source.Permanent("upgrade the server", "the source is PostgreSQL %s, and Tideline needs version %d or later", version, oldestVersion)
	}
	return nil
}
