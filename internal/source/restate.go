package source

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
)

// Restates reports whether a column of this format can hold values in an outdated form.
func (f Format) Restates() bool { return f.Kind == Money || f.Nearest }

// Restate returns one value that an earlier release or setting stored for a column of this format, as it is stored now.
// Any other value is returned as it is.
func (f Format) Restate(stored row.Row) row.Row {
	if !f.Restates() || len(stored) == 0 {
		return stored
	}
	value, _ := stored.Next()
	switch {
	case value.Class != row.Text:
		return stored
	case f.Delimiter != 0:
		return row.Row{}.AppendText(restateAmounts(value.Bytes, f.Scale))
	case f.Nearest && value.IsNumberAsText():
		return f.appendDecimal(nil, value.Bytes)
	case f.Kind == Money && dollars.Match(value.Bytes):
		restated, _ := f.Append(nil, value.Bytes)
		return restated
	default:
		return stored
	}
}

// dollarsForm is how PostgreSQL writes money of any currency in the C locale.
const dollarsForm = `-?\$\d[\d,]*\.\d\d`

var (
	dollars       = regexp.MustCompile(`^` + dollarsForm + `$`)
	quotedDollars = regexp.MustCompile(`"` + dollarsForm + `"`)
	ornaments     = strings.NewReplacer("$", "", ",", "", ".", "")
)

// moneyAmount moves the point of a Money's text to where its currency has it.
func moneyAmount(text []byte, scale int) ([]byte, bool) {
	units, err := strconv.ParseInt(ornaments.Replace(string(text)), 10, 64)
	if err != nil || bytes.IndexByte(text, '.') != len(text)-3 {
		return text, false
	}
	var amount []byte
	digits, negative := strings.CutPrefix(strconv.FormatInt(units, 10), "-")
	if negative {
		amount = append(amount, '-')
	}
	digits = strings.Repeat("0", max(scale+1-len(digits), 0)) + digits
	point := len(digits) - scale
	amount = append(amount, digits[:point]...)
	if scale > 0 {
		amount = append(amount, "."+digits[point:]...)
	}
	return amount, true
}

// restateAmounts turns the strings of dollars in a JSON array into numbers.
func restateAmounts(array []byte, scale int) []byte {
	return quotedDollars.ReplaceAllFunc(array, func(quoted []byte) []byte {
		if amount, ok := moneyAmount(quoted[1:len(quoted)-1], scale); ok {
			return amount
		}
		return quoted
	})
}
