package source

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode/utf8"

	"github.com/tideline-sync/tideline/internal/row"
)

// arrayToJSON rewrites a PostgreSQL array literal as JSON. Lower bounds other than 1 are dropped.
func arrayToJSON(text []byte, format Format) ([]byte, bool) {
	if bytes.HasPrefix(text, []byte("[")) {
		_, text, _ = bytes.Cut(text, []byte("="))
	}
	out := make([]byte, 0, len(text)+8)
	for len(text) > 0 {
		switch text[0] {
		case '{':
			out = append(out, '[')
			text = text[1:]
		case '}':
			out = append(out, ']')
			text = text[1:]
		case format.Delimiter:
			out = append(out, ',')
			text = text[1:]
		default:
			var element []byte
			element, text = cutElement(text, format.Delimiter)
			out = appendElement(out, element, format)
		}
	}
	return out, bytes.HasPrefix(out, []byte("[")) && json.Valid(out)
}

// cutElement returns the first element without its quoting, or nil for NULL.
func cutElement(text []byte, delimiter byte) (element, rest []byte) {
	if text[0] != '"' {
		end := 1
		for end < len(text) && text[end] != delimiter && text[end] != '}' {
			end++
		}
		if string(text[:end]) == "NULL" {
			return nil, text[end:]
		}
		return text[:end], text[end:]
	}
	element = []byte{}
	for i := 1; i < len(text); i++ {
		if text[i] == '"' {
			return element, text[i+1:]
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		element = append(element, text[i])
	}
	return element, nil
}

func appendElement(out, element []byte, format Format) []byte {
	if element == nil {
		return append(out, "null"...)
	}
	switch format.Kind {
	case Boolean:
		if bytes.HasPrefix(element, []byte("t")) {
			return append(out, "true"...)
		}
		return append(out, "false"...)
	case Integer, Float, Float32, Decimal, JSON:
		// NaN and the infinities are not JSON, and become strings.
		if json.Valid(element) {
			return append(out, element...)
		}
	case Money:
		if amount, ok := moneyAmount(element, format.Scale); ok {
			return append(out, amount...)
		}
	case Time:
		element = trimTime(element)
	case ZonedTime:
		element, _ = timeInUTC(element)
	}
	if utf8.Valid(element) {
		return row.AppendJSONString(out, element)
	}
	return appendBytesAsString(out, element)
}

// appendBytesAsString writes a JSON string that keeps bytes which are not UTF-8, as a SQL_ASCII database may hold.
func appendBytesAsString(out, text []byte) []byte {
	out = append(out, '"')
	for _, b := range text {
		switch {
		case b == '"' || b == '\\':
			out = append(out, '\\', b)
		case b < ' ':
			out = fmt.Appendf(out, `\u%04x`, b)
		default:
			out = append(out, b)
		}
	}
	return append(out, '"')
}
