// Package row encodes SQLite values as flat bytes, so that a page of rows costs no allocation for each value.
//
// The encoding is stored in replica files (range bounds and key lists) and must not change.
package row

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"strconv"
	"strings"
)

// Class is a SQLite storage class.
type Class byte

// The storage classes. Each value starts with one of these bytes.
const (
	Null Class = iota
	Integer
	Real
	Text
	Blob
)

// Value is one decoded value. Bytes points into the Row that it came from.
type Value struct {
	Class Class
	Int   int64
	Real  float64
	Bytes []byte
}

// Row is a run of encoded values: a row, a key, or several of either.
type Row []byte

// Of encodes nil, bool, int, int64, float64, string and []byte values. A Row becomes one blob.
func Of(values ...any) Row {
	var r Row
	for _, value := range values {
		switch v := value.(type) {
		case nil:
			r = r.AppendNull()
		case bool:
			var n int64
			if v {
				n = 1
			}
			r = r.AppendInt(n)
		case int:
			r = r.AppendInt(int64(v))
		case int64:
			r = r.AppendInt(v)
		case float64:
			r = r.AppendReal(v)
		case string:
			r = r.AppendText([]byte(v))
		case []byte:
			r = r.AppendBlob(v)
		case Row:
			r = r.AppendBlob(v)
		default:
			panic("row: value of an unsupported type")
		}
	}
	return r
}

// Append adds a value of any class.
func (r Row) Append(v Value) Row {
	switch v.Class {
	case Null:
		return r.AppendNull()
	case Integer:
		return r.AppendInt(v.Int)
	case Real:
		return r.AppendReal(v.Real)
	default:
		return r.appendBytes(v.Class, v.Bytes)
	}
}

// AppendNull adds a NULL.
func (r Row) AppendNull() Row { return append(r, byte(Null)) }

// AppendInt adds an INTEGER.
func (r Row) AppendInt(n int64) Row { return binary.AppendVarint(append(r, byte(Integer)), n) }

// AppendReal adds a REAL.
func (r Row) AppendReal(f float64) Row {
	return binary.LittleEndian.AppendUint64(append(r, byte(Real)), math.Float64bits(f))
}

// AppendText adds a TEXT.
func (r Row) AppendText(text []byte) Row { return r.appendBytes(Text, text) }

// AppendBlob adds a BLOB.
func (r Row) AppendBlob(blob []byte) Row { return r.appendBytes(Blob, blob) }

func (r Row) appendBytes(class Class, b []byte) Row {
	return append(binary.AppendUvarint(append(r, byte(class)), uint64(len(b))), b...)
}

// Next decodes the first value and returns the rest.
func (r Row) Next() (Value, Row) {
	switch class := Class(r[0]); class {
	case Null:
		return Value{}, r[1:]
	case Integer:
		n, size := binary.Varint(r[1:])
		return Value{Class: Integer, Int: n}, r[1+size:]
	case Real:
		return Value{Class: Real, Real: math.Float64frombits(binary.LittleEndian.Uint64(r[1:]))}, r[9:]
	default:
		length, size := binary.Uvarint(r[1:])
		end := 1 + size + int(length)
		return Value{Class: class, Bytes: r[1+size : end]}, r[end:]
	}
}

// Valid reports whether r holds whole values only. The other methods assume so.
func (r Row) Valid() bool {
	for len(r) > 0 {
		length, size := binary.Uvarint(r[1:])
		switch Class(r[0]) {
		case Null:
		case Real:
			if len(r) < 9 {
				return false
			}
		default:
			if size <= 0 || Class(r[0]) > Blob || Class(r[0]) != Integer && length >= uint64(len(r)-size) {
				return false
			}
		}
		_, r = r.Next()
	}
	return true
}

// Cut splits r after n values.
func (r Row) Cut(n int) (head, rest Row) {
	rest = r
	for range n {
		_, rest = rest.Next()
	}
	return r[:len(r)-len(rest)], rest
}

// Pick appends to dst the values of r at the given positions.
func (r Row) Pick(dst Row, positions []int) Row {
	for _, position := range positions {
		_, rest := r.Cut(position)
		value, _ := rest.Cut(1)
		dst = append(dst, value...)
	}
	return dst
}

// Values decodes all of r.
func (r Row) Values() []Value {
	var values []Value
	for len(r) > 0 {
		var v Value
		v, r = r.Next()
		values = append(values, v)
	}
	return values
}

// IsNumberAsText reports text that SQLite would take for a number in a column of a numeric type.
func (v Value) IsNumberAsText() bool {
	_, isNumber := v.NumberInText()
	return isNumber
}

// NumberInText returns the nearest number to such text, which for too large a one is an infinity.
func (v Value) NumberInText() (number float64, isNumber bool) {
	if v.Class != Text {
		return 0, false
	}
	text := bytes.TrimSpace(v.Bytes)
	for i, b := range text {
		sign := (b == '-' || b == '+') && (i == 0 || text[i-1]|0x20 == 'e')
		if !sign && (b < '0' || b > '9') && b != '.' && b|0x20 != 'e' {
			return 0, false
		}
	}
	number, err := strconv.ParseFloat(string(text), 64)
	return number, !errors.Is(err, strconv.ErrSyntax)
}

// String joins the values with commas, for people.
func (r Row) String() string {
	var parts []string
	for _, v := range r.Values() {
		parts = append(parts, v.String())
	}
	return strings.Join(parts, ", ")
}

// String gives text as it is, a number in its shortest exact form, and a blob as an SQL literal.
func (v Value) String() string {
	switch v.Class {
	case Integer:
		return strconv.FormatInt(v.Int, 10)
	case Real:
		return strconv.FormatFloat(v.Real, 'f', -1, 64)
	case Text:
		return string(v.Bytes)
	case Blob:
		return "x'" + hex.EncodeToString(v.Bytes) + "'"
	default:
		return "NULL"
	}
}
