package source

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tideline-sync/tideline/internal/row"
)

// Family groups the types whose stored Form depends on the settings.
type Family uint8

// The families. Every other type has the zero value.
const (
	Timestamps Family = iota + 1
	TimesOfDay
	Intervals
	UUIDs
	// Fractions are decimals that can hold one, and WholeNumbers are decimals that cannot.
	Fractions
	WholeNumbers
)

// Form is the way in which a column's values are stored. Each form is made from the Plain value and leads back to it,
// so rows can change their form without the source. The names are stored in replicas, and sent by hubs.
type Form string

// The forms.
const (
	// Plain is the source's text, or for a decimal, a number if that is exact and else its digits.
	Plain Form = ""
	// RealDecimal and WholeDecimal are stored as the nearest number. A row carries the digits as text where that
	// number would lose some, and the replica then stores both.
	RealDecimal  Form = "real decimal"
	WholeDecimal Form = "whole decimal"
	// Microseconds gives a fraction of a second six digits, and FixedMicroseconds also writes one that is zero.
	Microseconds      Form = "microseconds"
	FixedMicroseconds Form = "fixed microseconds"
	// DatedTime is Microseconds for a time of day on 2000-01-01.
	DatedTime Form = "dated time"
	// HexUUID has no dashes.
	HexUUID Form = "hex uuid"
	// CountedInterval is a count of microseconds, and DatedInterval the time that long after 1970-01-01.
	CountedInterval Form = "counted interval"
	DatedInterval   Form = "dated interval"
	// PaddedText is Plain in a column whose trailing blanks do not count.
	PaddedText Form = "padded text"
)

// ExactSuffix ends the name of the column that holds a rounded decimal's digits.
const ExactSuffix = "__exact"

// idName matches the names that undeclared foreign keys have, such as user_id and userId.
var idName = regexp.MustCompile(`(?i:(^|_)id)$|[a-z]I[dD]$`)

// RoundedForm is the form of a decimal column that need not stay exact. One that is named like an ID keeps its integers even if it
// could hold fractions: as REAL, an ID above 2^53 would not equal the key that it refers to.
func RoundedForm(family Family, column string) Form {
	if family == WholeNumbers || idName.MatchString(column) {
		return WholeDecimal
	}
	return RealDecimal
}

// Affinity is that of a column whose form rounds.
func (f Form) Affinity() string {
	if f == RealDecimal {
		return "REAL"
	}
	return "NUMERIC"
}

// Rounds reports whether the column holds the nearest number to each value.
func (f Form) Rounds() bool { return f == RealDecimal || f == WholeDecimal }

const (
	timeOfDayDate = "2000-01-01 "
	noFraction    = ".000000"
	fixedLayout   = time.DateTime + noFraction
)

// Append adds a Plain value in this form. One that has no such form, like an infinite date, is added as it is.
func (f Form) Append(r row.Row, v row.Value) row.Row {
	if f.Rounds() {
		return r.Append(f.decimal(v))
	}
	if v.Class != row.Text {
		return r.Append(v)
	}
	var scratch [48]byte
	switch f {
	case Microseconds, FixedMicroseconds, DatedTime:
		return r.AppendText(f.appendTime(scratch[:0], v.Bytes))
	case HexUUID:
		if t := v.Bytes; len(t) == 36 && t[8] == '-' && t[13] == '-' && t[18] == '-' && t[23] == '-' {
			return r.AppendText(append(append(append(append(append(scratch[:0], t[:8]...), t[9:13]...), t[14:18]...), t[19:23]...), t[24:]...))
		}
	case CountedInterval:
		if length, fits := microsecondsIn(v); fits {
			return r.AppendInt(length)
		}
	case DatedInterval:
		if length, fits := microsecondsIn(v); fits {
			return r.AppendText(time.UnixMicro(length).UTC().AppendFormat(scratch[:0], fixedLayout))
		}
	}
	return r.Append(v)
}

// Plain undoes Append. An interval comes back in days and time, without its months.
func (f Form) Plain(v row.Value) row.Value {
	switch {
	case f.Rounds() && v.Class == row.Real && math.IsInf(v.Real, 0):
		return textValue([]byte(infinities[v.Real > 0]))
	case f.Rounds() && (v.Class == row.Real || v.Class == row.Text):
		return plainDecimal([]byte(v.String()))
	case f == CountedInterval && v.Class == row.Integer:
		return intervalOf(v.Int)
	case v.Class != row.Text:
		return v
	}
	switch t := v.Bytes; f {
	case FixedMicroseconds:
		v.Bytes = bytes.TrimSuffix(t, []byte(noFraction))
	case DatedTime:
		v.Bytes = bytes.TrimPrefix(t, []byte(timeOfDayDate))
	case HexUUID:
		if len(t) == 32 {
			v.Bytes = bytes.Join([][]byte{t[:8], t[8:12], t[12:16], t[16:20], t[20:]}, []byte("-"))
		}
	case DatedInterval:
		if at, err := time.Parse(fixedLayout, string(t)); err == nil {
			return intervalOf(at.UnixMicro())
		}
	}
	return v
}

func textValue(text []byte) row.Value { return row.Value{Class: row.Text, Bytes: text} }

// infinities are PostgreSQL's, by whether they are positive.
var infinities = map[bool]string{true: "Infinity", false: "-Infinity"}

// exactInReal is the size up to which a float64 holds every integer.
const exactInReal = 1 << 53

func (f Form) decimal(v row.Value) row.Value {
	switch {
	case v.Class == row.Text && bytes.HasSuffix(v.Bytes, []byte(infinities[true])):
		if infinity, err := strconv.ParseFloat(string(v.Bytes), 64); err == nil {
			return row.Value{Class: row.Real, Real: infinity}
		}
	case v.Class == row.Integer && f == RealDecimal:
		number := row.Value{Class: row.Real, Real: float64(v.Int)}
		if -exactInReal <= v.Int && v.Int <= exactInReal || number.String() == v.String() {
			return number
		}
		return textValue([]byte(v.String()))
	}
	return v
}

var timeInArray = regexp.MustCompile(`"[^"]*"`)

func (f Form) appendTime(out, text []byte) []byte {
	if len(text) > 0 && text[0] == '[' {
		return timeInArray.ReplaceAllFunc(text, func(quoted []byte) []byte {
			return append(f.appendTime([]byte{'"'}, quoted[1:len(quoted)-1]), '"')
		})
	}
	seconds := bytes.LastIndexByte(text, ':')
	if seconds < 0 || keepsItsText(text) {
		return append(out, text...)
	}
	if f == DatedTime {
		out = append(out, timeOfDayDate...)
	}
	out = append(out, text...)
	fraction := text[min(seconds+len(":00"), len(text)):]
	switch {
	case len(fraction) == 0 && f == FixedMicroseconds:
		out = append(out, noFraction...)
	case len(fraction) > 0 && len(fraction) < len(noFraction) && fraction[0] == '.' && !slices.ContainsFunc(fraction[1:], isNoDigit):
		out = append(out, noFraction[len(fraction):]...)
	}
	return out
}

func isNoDigit(b byte) bool { return b < '0' || b > '9' }

const (
	microsecondsInDay = 24 * int64(time.Hour/time.Microsecond)
	// longestInterval is in days, and ends where DatedInterval would need a year below 1.
	longestInterval = 719_000
)

// microsecondsIn counts a year as 365 days and a month as 30, as Python's PostgreSQL drivers do.
func microsecondsIn(v row.Value) (length int64, fits bool) {
	var interval pgtype.Interval
	if interval.Scan(string(v.Bytes)) != nil {
		return 0, false
	}
	days := int64(interval.Months/12)*365 + int64(interval.Months%12)*30 + int64(interval.Days) + interval.Microseconds/microsecondsInDay
	return days*microsecondsInDay + interval.Microseconds%microsecondsInDay, -longestInterval < days && days < longestInterval
}

func intervalOf(length int64) row.Value {
	interval := pgtype.Interval{Days: int32(length / microsecondsInDay), Microseconds: length % microsecondsInDay, Valid: true}
	text, _ := interval.Value() // A valid interval always has a text.
	return textValue([]byte(text.(string)))
}
