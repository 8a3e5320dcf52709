package source

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"

	"github.com/tideline-sync/tideline/internal/row"
)

// PlainMoney takes a value of a column of Money, which format 1 of the replica stored as dollars, and returns its Plain
// form. Any other value is returned as it is.
func (f Format) PlainMoney(v row.Value) row.Value {
	switch {
	case v.Class != row.Text:
		return v
	case f.Delimiter != 0:
		return textValue(restateAmounts(v.Bytes, f.Scale))
	case dollars.Match(v.Bytes):
		amount, _ := moneyAmount(v.Bytes, f.Scale)
		return plainDecimal(amount)
	default:
		return v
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
