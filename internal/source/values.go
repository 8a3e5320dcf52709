package source

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
)

// Kind says how a value that a source sends as text is stored.
type Kind uint8

// The kinds of value.
const (
	Text      Kind = iota
	Integer        // beyond int64, its digits as text
	Boolean        // t or f
	Float          // the shortest text that gives the same bits
	Float32        // a single-precision value, written with any number of digits
	Decimal        // a number, or text where that would lose a digit
	Time           // a date, a time or both; a zone, if any, is +00
	ZonedTime      // a time of day with any offset
	JSON
	Bytes    // raw
	HexBytes // \x and hexadecimal digits
	Money    // a count of a currency's smallest unit, written with two decimals whatever the currency has
)

// Format says how a column's text becomes a stored value.
type Format struct {
	Kind Kind
	// Delimiter separates the elements of a PostgreSQL array of Kind. It is 0 for a single value.
	Delimiter byte
	// Scale is the number of decimals that the currency of Money has.
	Scale int
	Form  Form
}

// AppendRow adds the stored form of each column's text, where nil is NULL.
func AppendRow[T ~[]byte](r row.Row, columns []Column, texts []T) (row.Row, error) {
	if len(texts) != len(columns) {
		return nil, fmt.Errorf("the source sent %d values for %d columns", len(texts), len(columns))
	}
	for i, text := range texts {
		var ok bool
		r, ok = columns[i].Format.Append(r, text)
		if !ok {
			// The value itself stays out of the error, which reaches logs and workflow history.
			return nil, Permanent("sync again if its type has just changed; else "+ValueRemedy,
				"column %q sent a value that is not a %s", columns[i].Name, columns[i].Type)
		}
	}
	return r, nil
}

// ValueRemedy is the way out when a value cannot be converted.
const ValueRemedy = "correct the value at the source, or leave the column out with columns"

// NameRow adds to an error of AppendRow the key of the row whose texts were given.
func NameRow[T ~[]byte](err error, query Query, texts []T) error {
	var permanent *PermanentError
	if !errors.As(err, &permanent) {
		return err
	}
	var key []string
	for _, column := range query.Key {
		if at := slices.IndexFunc(query.Columns, func(c Column) bool { return c.Expr == column.Expr }); at >= 0 {
			key = append(key, string(texts[at]))
		}
	}
	return &PermanentError{Cause: permanent.Cause, Remedy: permanent.Remedy, RowKey: strings.Join(key, ", ")}
}

// Append adds the stored form of text, and reports whether text had the expected form.
func (f Format) Append(r row.Row, text []byte) (row.Row, bool) {
	switch {
	case text == nil:
		return r.AppendNull(), true
	case f.Delimiter != 0:
		converted, ok := arrayToJSON(text, f)
		return f.Form.Append(r, textValue(converted)), ok
	}
	switch f.Kind {
	case Integer:
		if n, err := strconv.ParseInt(string(text), 10, 64); err == nil {
			return r.AppendInt(n), true
		}
		_, err := strconv.ParseUint(string(text), 10, 64)
		return r.AppendText(text), err == nil
	case Boolean:
		if len(text) > 0 && text[0] == 't' {
			return r.AppendInt(1), true
		}
		return r.AppendInt(0), len(text) > 0 && text[0] == 'f'
	case Float, Float32:
		return appendFloat(r, text, f.Kind)
	case Decimal:
		return f.Form.Append(r, plainDecimal(text)), true
	case Money:
		amount, ok := moneyAmount(text, f.Scale)
		return f.Form.Append(r, plainDecimal(amount)), ok
	case Time:
		return f.Form.Append(r, textValue(trimTime(text))), true
	case ZonedTime:
		utc, ok := timeInUTC(text)
		return f.Form.Append(r, textValue(utc)), ok
	case Bytes:
		return r.AppendBlob(text), true
	case HexBytes:
		digits, prefixed := bytes.CutPrefix(text, []byte(`\x`))
		blob, err := hex.AppendDecode(nil, digits)
		return r.AppendBlob(blob), prefixed && err == nil
	default:
		if f.Form == Plain {
			return r.AppendText(text), true
		}
		return f.Form.Append(r, textValue(text)), true
	}
}

func appendFloat(r row.Row, text []byte, kind Kind) (row.Row, bool) {
	f, err := strconv.ParseFloat(string(text), 64)
	if math.IsNaN(f) {
		// SQLite would store a NaN as NULL.
		return r.AppendText([]byte("NaN")), true
	}
	if kind == Float32 && err == nil {
		f, err = strconv.ParseFloat(strconv.FormatFloat(f, 'g', -1, 32), 64)
	}
	return r.AppendReal(f), err == nil
}

// plainDecimal gives a number only if that gives the digits back.
func plainDecimal(text []byte) row.Value {
	// MySQL's ZEROFILL pads with zeros.
	for len(text) > 1 && text[0] == '0' && text[1] != '.' {
		text = text[1:]
	}
	digits := trimFraction(text)
	if bytes.IndexByte(digits, '.') < 0 {
		if n, err := strconv.ParseInt(string(digits), 10, 64); err == nil {
			return row.Value{Class: row.Integer, Int: n}
		}
	}
	number, err := strconv.ParseFloat(string(digits), 64)
	if err != nil || math.IsNaN(number) || math.IsInf(number, 0) {
		return textValue(text)
	}
	// Any decimal of up to 15 digits survives a float64.
	var scratch [32]byte
	if len(digits) <= 15 || bytes.Equal(strconv.AppendFloat(scratch[:0], number, 'f', -1, 64), digits) {
		return row.Value{Class: row.Real, Real: number}
	}
	return textValue(text)
}

func trimFraction(text []byte) []byte {
	if bytes.IndexByte(text, '.') < 0 {
		return text
	}
	return bytes.TrimSuffix(bytes.TrimRight(text, "0"), []byte("."))
}

// keepsItsText reports a BC or zero date.
func keepsItsText(time []byte) bool {
	return bytes.HasSuffix(time, []byte("BC")) || bytes.HasPrefix(time, []byte("0000-00-00"))
}

func trimTime(text []byte) []byte {
	if keepsItsText(text) {
		return text
	}
	return trimFraction(bytes.TrimSuffix(text, []byte("+00")))
}

func timeInUTC(text []byte) ([]byte, bool) {
	if rest, ok := bytes.CutPrefix(text, []byte("24:")); ok {
		text = append([]byte("00:"), rest...)
	}
	for _, layout := range []string{"15:04:05-07", "15:04:05-07:00", "15:04:05-07:00:00"} {
		if t, err := time.Parse(layout, string(text)); err == nil {
			return t.UTC().AppendFormat(nil, "15:04:05.999999"), true
		}
	}
	return nil, false
}
