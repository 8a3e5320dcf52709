package source_test

import (
	"math"
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

func TestEachFormIsWhatItsReaderBindsAndLeadsBack(t *testing.T) {
	const id = "0a1b2c3d-0000-4000-8000-00000000000f"
	for _, c := range []struct {
		kind source.Kind
		form source.Form
		text string
		want any
	}{
		{source.Time, source.Microseconds, "2025-03-01 12:00:00.85806+00", "2025-03-01 12:00:00.858060"},
		{source.Time, source.Microseconds, "2025-03-01 12:00:00.000", "2025-03-01 12:00:00"},
		{source.Time, source.Microseconds, "-838:59:59.5", "-838:59:59.500000"},
		{source.Time, source.Microseconds, "0300-06-01 12:00:00.5 BC", "0300-06-01 12:00:00.5 BC"},
		{source.Time, source.FixedMicroseconds, "2025-03-01 12:00:00", "2025-03-01 12:00:00.000000"},
		{source.Time, source.FixedMicroseconds, "infinity", "infinity"},
		{source.Time, source.FixedMicroseconds, "0000-00-00 00:00:00", "0000-00-00 00:00:00"},
		{source.ZonedTime, source.DatedTime, "10:00:00.5+02", "2000-01-01 08:00:00.500000"},
		{source.Text, source.Microseconds, "2025-03-01T12:00:00Z", "2025-03-01T12:00:00Z"},
		{source.Text, source.HexUUID, id, "0a1b2c3d00004000800000000000000f"},
		{source.Text, source.CountedInterval, "1 year 2 mons -3 days +00:00:01.5", int64((365+60-3)*86400e6 + 1.5e6)},
		{source.Text, source.CountedInterval, "-00:00:00.25", -250000},
		{source.Text, source.CountedInterval, "178000000 years", "178000000 years"},
		{source.Text, source.DatedInterval, "-1 days +25:00:00", "1970-01-01 01:00:00.000000"},
		{source.Decimal, source.RealDecimal, "5.00", 5.0},
		{source.Decimal, source.RealDecimal, "9007199254740993.00", "9007199254740993"},
		{source.Decimal, source.RealDecimal, "1000000000000000000", 1e18},
		{source.Decimal, source.RealDecimal, "-Infinity", math.Inf(-1)},
		{source.Decimal, source.RealDecimal, "NaN", "NaN"},
		{source.Decimal, source.WholeDecimal, "9007199254740993", 9007199254740993},
		{source.Decimal, source.WholeDecimal, "9223372036854775809", "9223372036854775809"},
	} {
		value := stored(t, source.Format{Kind: c.kind, Form: c.form}, c.text)
		require.Equal(t, row.Of(c.want), row.Row{}.Append(value), c.text)
		require.Equal(t, row.Of(c.want), c.form.Append(nil, c.form.Plain(value)), c.text)
	}
	times := source.Format{Kind: source.Time, Delimiter: ',', Form: source.Microseconds}
	require.Equal(t, `["2025-03-01 12:00:00.500000",null,"infinity"]`, stored(t, times, `{"2025-03-01 12:00:00.5+00",NULL,infinity}`).String())
}

// A row that is converted in the replica must equal the same row from the source, or verify would find a fault.
func FuzzADecimalChangesItsFormWithoutLoss(f *testing.F) {
	for _, seed := range []string{"0.10", "100.00", "-9223372036854775808", "9223372036854775807.0", "1000000000000000100", "100000000000000000000", "0.1234567890123456789"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if !decimal.MatchString(text) {
			return
		}
		want, _ := new(big.Rat).SetString(text)
		plain := stored(t, source.Format{Kind: source.Decimal}, text)
		for _, form := range []source.Form{source.RealDecimal, source.WholeDecimal} {
			value := stored(t, source.Format{Kind: source.Decimal, Form: form}, text)
			got, _ := new(big.Rat).SetString(value.String())
			require.Zero(t, want.Cmp(got), "%s became %s", text, value)
			require.Equal(t, row.Row{}.Append(value), form.Append(nil, plain))
			require.Equal(t, plain, form.Plain(value))
		}
	})
}
