package source_test

import (
	"encoding/json"
	"math/big"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

func stored(t *testing.T, format source.Format, text string) row.Value {
	r, ok := format.Append(nil, []byte(text))
	require.True(t, ok, text)
	return r.Values()[0]
}

var decimal = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?$`)

func FuzzDecimalsKeepEveryDigit(f *testing.F) {
	for _, seed := range []string{"0.10", "100", "100.00", "-9223372036854775809", "0.1234567890123456789", "9007199254740993.5", "0.000000000000000000001"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value := stored(t, source.Format{Kind: source.Decimal}, text)
		if decimal.MatchString(text) {
			want, _ := new(big.Rat).SetString(text)
			got, _ := new(big.Rat).SetString(value.String())
			require.Zero(t, want.Cmp(got), "%s became %s", text, value)
		}
	})
}

func FuzzTimestampsAreWrittenAsSQLiteDoes(f *testing.F) {
	f.Add(int64(0), int16(0))
	f.Add(int64(1740830400250000), int16(-12600))
	f.Add(int64(1740787200000000), int16(20730))
	f.Fuzz(func(t *testing.T, micros int64, offset int16) {
		at := time.UnixMicro(micros % 6e16).UTC()
		for _, layout := range []string{"2006-01-02 15:04:05.000000", "2006-01-02 15:04:05.999999-07"} {
			require.Equal(t, at.Format("2006-01-02 15:04:05.999999"), stored(t, source.Format{Kind: source.Time}, at.Format(layout)).String())
		}
		if offset <= -60 || offset >= 0 { // Go cannot write the sign of a smaller offset.
			zoned := at.In(time.FixedZone("", int(offset))).Format("15:04:05.999999-07:00:00")
			require.Equal(t, at.Format("15:04:05.999999"), stored(t, source.Format{Kind: source.ZonedTime}, zoned).String())
		}
	})
}

func FuzzArrays(f *testing.F) {
	for _, seed := range []string{"NULL", `a"b\c`, "{x,y}", "", "{{1,2},{3,NULL}}", "[0:1]={a,b}", `{"`, "é\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for kind := source.Text; kind <= source.Money; kind++ {
			if r, ok := (source.Format{Kind: kind, Delimiter: ','}).Append(nil, []byte(text)); ok {
				require.True(t, json.Valid(r.Values()[0].Bytes))
			}
		}
		if utf8.ValidString(text) {
			literal := `{{NULL,"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"}}`
			var got [][]*string
			require.NoError(t, json.Unmarshal(stored(t, source.Format{Delimiter: ','}, literal).Bytes, &got))
			require.Equal(t, [][]*string{{nil, &text}}, got)
		}
	})
}

func TestMoneyOfFormatOneBecomesPlain(t *testing.T) {
	money := func(scale int) source.Format { return source.Format{Kind: source.Money, Scale: scale} }
	list := source.Format{Kind: source.Money, Scale: 3, Delimiter: ','}
	for _, c := range []struct {
		format    source.Format
		old, want any
	}{
		{money(2), "-$1,234.50", -1234.5},
		{money(0), "$15.00", 1500},
		{money(3), "-$0.07", -0.007},
		{money(2), "-$92,233,720,368,547,758.08", "-92233720368547758.08"},
		{money(0), "12.50", "12.50"},
		{money(2), nil, nil},
		{list, `[["$1,000.00",null],["-$0.01","$0.00"]]`, "[[100.000,null],[-0.001,0.000]]"},
	} {
		restated := c.format.PlainMoney(row.Of(c.old).Values()[0])
		require.Equal(t, row.Of(c.want), row.Row{}.Append(restated), c.old)
		require.Equal(t, restated, c.format.PlainMoney(restated), "twice is as once")
	}
}

func TestAValueOfAnotherFormNamesItsColumnAndRow(t *testing.T) {
	id, flag := source.Column{Name: "id", Expr: "id"}, source.Computed("flag", source.Boolean)
	flag.Name = "flag"
	query := source.Query{Columns: []source.Column{flag, id}, Key: []source.Column{id}}
	texts := [][]byte{[]byte("maybe"), []byte("k7")}
	_, err := source.AppendRow(nil, query.Columns, texts)
	var permanent *source.PermanentError
	require.ErrorAs(t, source.NameRow(err, query, texts), &permanent)
	require.Contains(t, permanent.Cause, `"flag"`)
	require.Equal(t, "k7", permanent.RowKey)
	require.NotContains(t, permanent.Error(), "maybe")
}
