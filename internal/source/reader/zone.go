package reader

import (
	"cmp"
	"slices"

	"github.com/tideline-sync/tideline/internal/source"
)

// applyZone has a view, a policy, a where and a mask mean what they mean to the server's other sessions, for which
// NOW() and each date depend on the time zone. Any other table is read in UTC, which costs the source least.
func (r *Reader) applyZone() {
	isMasked := func(c source.Column) bool { return r.Rule(c.Name).Mask != "" }
	if !r.Table.View && !r.Table.RowSecurity && r.where == "" && !slices.ContainsFunc(r.Table.Columns, isMasked) {
		return
	}
	r.zone = r.Table.Zone
	if slices.ContainsFunc(r.Table.Columns, func(c source.Column) bool { return c.Instants && (r.Table.View || isMasked(c)) }) {
		r.zone = cmp.Or(r.Table.Offset, r.zone)
	}
	if r.zone == "" || r.Dialect.OutsideUTC == nil {
		return
	}
	for i, column := range r.Table.Columns {
		r.Table.Columns[i] = r.Dialect.OutsideUTC(column)
	}
}

// Zone is the time zone in which the table is read, or "" for UTC.
func (r *Reader) Zone() string { return r.zone }
