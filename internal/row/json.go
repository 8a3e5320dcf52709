package row

import (
	"fmt"
	"math"
	"strconv"
	"unicode/utf8"
)

// AppendJSON writes a value as JSON: integers with every digit, an infinity as 9e999 as SQLite does, and a blob
// as an array of bytes.
func (v Value) AppendJSON(out []byte) []byte {
	switch v.Class {
	case Integer:
		return strconv.AppendInt(out, v.Int, 10)
	case Real:
		return appendJSONReal(out, v.Real)
	case Text:
		return AppendJSONString(out, v.Bytes)
	case Blob:
		out = append(out, '[')
		for i, b := range v.Bytes {
			if i > 0 {
				out = append(out, ',')
			}
			out = strconv.AppendUint(out, uint64(b), 10)
		}
		return append(out, ']')
	default:
		return append(out, "null"...)
	}
}

// JSONSize is a close upper bound on the bytes that AppendJSON writes.
func (v Value) JSONSize() int {
	size := 32
	for _, b := range v.Bytes {
		switch {
		case v.Class == Blob && b >= 100:
			size += 4
		case v.Class == Blob && b >= 10:
			size += 3
		case v.Class == Blob || b == '"' || b == '\\' || b == '\n':
			size += 2
		case b < ' ':
			size += 6
		default:
			size++
		}
	}
	return size
}

func appendJSONReal(out []byte, f float64) []byte {
	switch size := math.Abs(f); {
	case math.IsInf(f, 1):
		return append(out, "9e999"...)
	case math.IsInf(f, -1):
		return append(out, "-9e999"...)
	case size >= 1e15 || size != 0 && size < 1e-6:
		return strconv.AppendFloat(out, f, 'e', -1, 64)
	case f == math.Trunc(f):
		return strconv.AppendFloat(out, f, 'f', 1, 64)
	default:
		return strconv.AppendFloat(out, f, 'f', -1, 64)
	}
}

// AppendJSONString writes text as a JSON string, escaping no more than JSON demands.
// Bytes that are not UTF-8 become U+FFFD.
func AppendJSONString(out, text []byte) []byte {
	out = append(out, '"')
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, `\n`...)
		case r < ' ':
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
		text = text[size:]
	}
	return append(out, '"')
}
