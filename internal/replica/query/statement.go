package query

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
)

// Statement is SQL with its parameters: a JSON array, or an object for named ones.
type Statement struct {
	SQL    string          `json:"sql"`
	Params json.RawMessage `json:"params,omitempty"`
}

// ParseRequest reads the body of a query call. A transaction that is not empty wins over sql.
func ParseRequest(body []byte) (Request, error) {
	var call struct {
		Statement
		Transaction []Statement `json:"transaction"`
	}
	if err := json.Unmarshal(body, &call); err != nil {
		return Request{}, errorf(`the body must be JSON such as {"sql": "SELECT 1", "params": []}: %v`, err)
	}
	request := Request{Statements: call.Transaction, Transaction: len(call.Transaction) > 0}
	if !request.Transaction {
		request.Statements = []Statement{call.Statement}
	}
	for _, s := range request.Statements {
		if strings.TrimSpace(s.SQL) == "" {
			return Request{}, errorf(`Invalid or empty "sql" field.`)
		}
	}
	return request, nil
}

// bind encodes a value for each of the statement's parameters, which are given by name.
func (s Statement) bind(names []string) (row.Row, error) {
	var params any
	if len(s.Params) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(s.Params))
		decoder.UseNumber()
		if err := decoder.Decode(&params); err != nil {
			return nil, errorf("params is not JSON: %v", err)
		}
	}
	var values []any
	switch given := params.(type) {
	case nil:
	case []any:
		values = given
	case map[string]any:
		for _, name := range names {
			value, found := given[name]
			if !found && name != "" {
				value, found = given[name[1:]]
			}
			if !found {
				return nil, errorf("params has no value for %q; name each parameter, or send an array", cmp.Or(name, "?"))
			}
			values = append(values, value)
		}
	default:
		return nil, errorf(`Invalid "params" field. Must be an array or object.`)
	}
	if len(values) != len(names) {
		return nil, errorf("the statement has %d parameters, and params has %d values", len(names), len(values))
	}
	var args row.Row
	for i, value := range values {
		var ok bool
		args, ok = appendParam(args, value)
		if !ok {
			return nil, errorf("parameter %d is not null, a boolean, a number, a string, or an array of bytes", i+1)
		}
	}
	return args, nil
}

func appendParam(args row.Row, value any) (row.Row, bool) {
	switch v := value.(type) {
	case nil, bool, string:
		return append(args, row.Of(v)...), true
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return args.AppendInt(n), true
		}
		// The replica holds an integer beyond int64 as its digits.
		if _, err := strconv.ParseUint(v.String(), 10, 64); err == nil {
			return args.AppendText([]byte(v)), true
		}
		f, _ := v.Float64() // Too large a number becomes an infinity, which is how results write one.
		return args.AppendReal(f), true
	case []any:
		blob := make([]byte, len(v))
		for i, element := range v {
			number, _ := element.(json.Number)
			b, err := strconv.ParseUint(number.String(), 10, 8)
			blob[i] = byte(b)
			if err != nil {
				return args, false
			}
		}
		return args.AppendBlob(blob), true
	}
	return args, false
}
