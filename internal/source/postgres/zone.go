package postgres

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tideline-sync/tideline/internal/source"
)

const tstzmultirangeOID = 4534

// hasInstants reports whether a type is timestamptz, or an array or a range of it. A composite is not, since its other
// fields may hold text that only looks like a timestamp.
func (types catalogTypes) hasInstants(id int64) bool {
	if id == pgtype.TimestamptzOID || id == tstzmultirangeOID {
		return true
	}
	isComposite := types[id].Labels != ""
	return !isComposite && slices.ContainsFunc(types[id].Parts, types.hasInstants)
}

// instantsInUTC rewrites a row's texts as a session in UTC would have got them.
func instantsInUTC(columns []source.Column, texts [][]byte) {
	for i, text := range texts {
		if columns[i].Instants && text != nil && !bytes.HasSuffix(text, []byte("+00")) {
			texts[i] = instant.ReplaceAllFunc(text, instantInUTC)
		}
	}
}

var instant = regexp.MustCompile(`(\d{4,})-(\d\d)-(\d\d) (\d\d):(\d\d):(\d\d)(\.\d+)?([+-])(\d\d)(?::(\d\d))?(?::(\d\d))?( BC)?`)

// instantInUTC does not use time.Parse, which knows neither BC nor a year of five digits.
func instantInUTC(text []byte) []byte {
	parts := instant.FindSubmatch(text)
	number := func(i int) int {
		n, _ := strconv.Atoi(string(parts[i])) // A part that is left out is 0.
		return n
	}
	fraction := parts[7]
	year := number(1)
	if parts[12] != nil {
		year = 1 - year
	}
	offset := number(9)*3600 + number(10)*60 + number(11)
	if parts[8][0] == '-' {
		offset = -offset
	}
	utc := time.Date(year, time.Month(number(2)), number(3), number(4), number(5), number(6)-offset, 0, time.UTC)
	era := ""
	if year = utc.Year(); year < 1 {
		year = 1 - year
		era = " BC"
	}
	return fmt.Appendf(nil, "%04d-%s%s+00%s", year, utc.Format("01-02 15:04:05"), fraction, era)
}

// followZone returns a Table.Zone. A session keeps the zone that its database had when it began, so after a change the
// old sessions must go, or each description could give another.
func (s *Source) followZone(zone string) string {
	if last := s.lastZone.Swap(zone); last != nil && last != zone {
		s.CloseIdle()
	}
	if zone == "UTC" || zone == "Etc/UTC" || zone == "GMT" {
		return ""
	}
	return zone
}
