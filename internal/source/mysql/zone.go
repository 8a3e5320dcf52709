package mysql

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// A session's time_zone decides both what NOW() gives and how a TIMESTAMP is written and compared. Where clocks go back,
// two instants are written alike. So a query in the server's zone takes a TIMESTAMP by its seconds since 1970.

// zoneSQL gives the server's zone, unless that is UTC. A zone that only has UTC's offset today had others in the past.
const zoneSQL = "IF(IF(@@global.time_zone = 'SYSTEM', @@system_time_zone, @@global.time_zone) IN ('+00:00', 'UTC', 'Etc/UTC'), '', @@global.time_zone)"

// offsetSQL gives the minutes by which the server's zone is ahead of UTC now.
const offsetSQL = "TIMESTAMPDIFF(MINUTE, UTC_TIMESTAMP(), CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', @@global.time_zone))"

// describeZone takes the results of zoneSQL and offsetSQL. MariaDB keeps a TIMESTAMP exact through views and expressions.
func (s *Source) describeZone(table *source.Table, zone, offset string) {
	table.Zone = zone
	if minutes, err := strconv.Atoi(offset); err == nil && zone != "" && !s.version.Load().is("MariaDB") {
		table.Offset = time.Time{}.In(time.FixedZone("", 60*minutes)).Format("-07:00")
	}
}

// useZone takes "" for UTC.
func (c *connection) useZone(ctx context.Context, tag, zone string) error {
	if zone == c.zone {
		return nil
	}
	err := c.query(ctx, tag+"SET time_zone = "+quoteText(cmp.Or(zone, "+00:00")), nil)
	if err == nil {
		c.zone = zone
	}
	return err
}

// inDatetime casts to the DATETIME that has as many digits as a TIMESTAMP column.
func inDatetime(c source.Column, expr string) string {
	return "CAST(" + expr + " AS " + strings.Replace(strings.Fields(c.Type)[0], "timestamp", "datetime", 1) + ")"
}

// timestampInUTC leaves a value as it is that has no seconds since 1970, as a zero date and NULL have none.
// MySQL 5.7 would take an interval of NULL seconds for 0.
func timestampInUTC(c source.Column, expr string) string {
	return inDatetime(c, fmt.Sprintf("IF(UNIX_TIMESTAMP(%[1]s) > 0, TIMESTAMP '1970-01-01 00:00:00' + INTERVAL UNIX_TIMESTAMP(%[1]s) SECOND, %[1]s)", expr))
}

// outsideUTC implements Dialect.OutsideUTC.
func outsideUTC(c source.Column) source.Column {
	if c.Instants {
		c.Sort = "t." + quoteName(c.Name)
		c.Expr = timestampInUTC(c, c.Sort)
		c.Order = c.Expr
		c.Past = timestampIsPast(c.Expr)
	}
	return c
}

func timestampIsPast(expr string) string { return expr + " <= UTC_TIMESTAMP(6)" }

// seek implements Dialect.Seek for a TIMESTAMP outside UTC. Its bounds are in local time, and are wider than the
// comparison only within two hours of when clocks go back.
func seek(c source.Column, operator string, v row.Value) string {
	at := inDatetime(c, literal(c, v))
	bound := func(wider string, hours int) string {
		return fmt.Sprintf("COALESCE(%[1]s(CONVERT_TZ(%[2]s, '+00:00', @@session.time_zone), "+
			"CONVERT_TZ(%[2]s + INTERVAL %[3]d HOUR, '+00:00', @@session.time_zone) - INTERVAL %[3]d HOUR), %[2]s)", wider, at, hours)
	}
	var bounds []string
	if operator[0] != '<' {
		bounds = append(bounds, c.Sort+" >= "+bound("LEAST", 2))
	}
	if operator[0] != '>' {
		bounds = append(bounds, c.Sort+" <= "+bound("GREATEST", -2))
	}
	return source.And(bounds...)
}
