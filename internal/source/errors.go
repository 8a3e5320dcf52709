package source

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// ErrReplyTooLarge reports that a query must be sent again with a lower limit.
var ErrReplyTooLarge = errors.New("the source's reply is too large")

// ErrTimedOut reports a query that ran into the source's own limit on time. A smaller one may pass.
var ErrTimedOut = errors.New("the query ran into the source's statement timeout")

// WaitError is a failure that has cost the source no work: the query has only waited, for a lock or for a connection.
type WaitError struct{ Err error }

func (e WaitError) Error() string { return e.Err.Error() }
func (e WaitError) Unwrap() error { return e.Err }

// PermanentError is a failure that waiting will not end. Every other error counts as transient.
type PermanentError struct {
	Cause, Remedy string
	// RowKey is the key of the row at fault, if there is one. WithoutRowKey keeps it out of workflow history.
	RowKey string
	Code   Code
}

// Code tells apart the permanent errors that Tideline itself acts on.
type Code int

// The codes. Any other error has the zero value.
const (
	// Absent is for a table or a column that does not exist, and Denied for one that the login may not read.
	Absent Code = iota + 1
	Denied
	// Refused is for a query of which nothing shows the part that is at fault.
	Refused
	// WrongRule is for a mask, an exclusion or a where that cannot be applied as it is written.
	WrongRule
	// NoSnapshot is for a table that can be read, but not under a snapshot.
	NoSnapshot
)

// CodeOf returns an error's code, and its cause without the remedy.
func CodeOf(err error) (code Code, cause string) {
	if permanent, is := errors.AsType[*PermanentError](err); is {
		return permanent.Code, permanent.Cause
	}
	return 0, ""
}

func (e *PermanentError) Error() string {
	if e.RowKey == "" {
		return e.Cause + "; " + e.Remedy
	}
	return fmt.Sprintf("%s, in the row with key %.200q; %s", e.Cause, e.RowKey, e.Remedy)
}

// WithoutRowKey returns an error's text with no value of any row in it.
func WithoutRowKey(err error) string {
	var permanent *PermanentError
	if errors.As(err, &permanent) && permanent.RowKey != "" {
		return permanent.Cause + ", in a row that status names; " + permanent.Remedy
	}
	return err.Error()
}

// QuotingError is a failure whose text has the server's own message, and so may quote any value that the query has read.
type QuotingError struct {
	Err error
	// State is the server's code for the failure, in words. It is empty for a source that has none.
	State string
}

func (e QuotingError) Error() string { return e.Err.Error() }
func (e QuotingError) Unwrap() error { return e.Err }

// Reworded returns err with another cause if it is a QuotingError. Its remedy and its code stay.
func Reworded(err error, cause func(message, state string) string) error {
	quoting, is := errors.AsType[QuotingError](err)
	if !is {
		return err
	}
	if permanent, is := errors.AsType[*PermanentError](err); is {
		quoting.Err = &PermanentError{Cause: cause(permanent.Cause, quoting.State), Remedy: permanent.Remedy, Code: permanent.Code}
	} else {
		quoting.Err = errors.New(cause(err.Error(), quoting.State))
	}
	return quoting
}

// QueryRemedy is the remedy for an error with the code Refused.
const QueryRemedy = "check the table's columns, key and cursorColumn against the source"

// Permanent makes a PermanentError from a remedy and a formatted cause.
func Permanent(remedy, format string, args ...any) error {
	return &PermanentError{Cause: fmt.Sprintf(format, args...), Remedy: remedy}
}

// IsPermanent reports whether err needs someone to act.
func IsPermanent(err error) bool {
	var permanent *PermanentError
	return errors.As(err, &permanent)
}

// IsAbsent reports whether err says that a table or a column does not exist.
func IsAbsent(err error) bool {
	code, _ := CodeOf(err)
	return code == Absent
}

// Unreachable is the transient error for a source that does not answer.
func Unreachable(address string, cause error) error {
	// A url.Error repeats the whole URL, which can hold a token.
	var withURL *url.Error
	if errors.As(cause, &withURL) {
		cause = withURL.Err
	}
	return fmt.Errorf("cannot reach the source at %s: %w; check that it is running, and the host and port", address, cause)
}

// PickName finds the name that was meant: the exact one, else the only one that differs in letter case alone.
// what is "table" or "column".
func PickName(what, wanted string, names []string) (int, error) {
	var similar []string
	found := -1
	for i, name := range names {
		if name == wanted {
			return i, nil
		}
		if strings.EqualFold(name, wanted) {
			similar = append(similar, name)
			found = i
		}
	}
	if len(similar) != 1 {
		return 0, NotOne(what, wanted, similar)
	}
	return found, nil
}

// NotOne is the error for a name that matches no table or column, or several.
func NotOne(what, wanted string, matches []string) error {
	if len(matches) == 0 {
		cause := fmt.Sprintf("%s %q does not exist in the source", what, wanted)
		return &PermanentError{Cause: cause, Remedy: "check its name, and that the login may read it", Code: Absent}
	}
	return Permanent("write it in its exact letter case", "%s %q could mean any of %q", what, wanted, matches)
}

// MaxRowBytes is the limit on one row's stored values.
const MaxRowBytes = 128 << 20

// ErrRowTooLarge reports a row over MaxRowBytes.
var ErrRowTooLarge = Permanent("leave the large column out with columns, or the row with where", "a row is over the limit of 128 MiB")

// RowSecurityRemedy is the way out when policies filter the reader.
const RowSecurityRemedy = "give the login BYPASSRLS, or set allowRowSecurity: true on the table to replicate only the rows that it may see"
