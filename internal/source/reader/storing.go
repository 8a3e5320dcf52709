package reader

import (
	"cmp"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
)

// boundForms holds, for each reader, the forms in which it binds values on SQLite where those are not the default.
var boundForms = map[string]map[source.Family]source.Form{
	config.Django: {source.UUIDs: source.HexUUID, source.Intervals: source.CountedInterval},
	config.Rails:  {source.TimesOfDay: source.DatedTime},
	config.SQLAlchemy: {
		source.UUIDs:      source.HexUUID,
		source.Intervals:  source.DatedInterval,
		source.Timestamps: source.FixedMicroseconds,
		source.TimesOfDay: source.FixedMicroseconds,
	},
}

// applyStoring applies decimals, reader and declareTypes to the chosen columns.
func (r *Reader) applyStoring() error {
	if err := r.adoptHubsReader(); err != nil {
		return err
	}
	// Rails learns each column's type from the table itself.
	rails := r.Definition.Reader == config.Rails
	for i := range r.Columns {
		column := &r.Columns[i]
		if rails && column.Format.Delimiter != 0 {
			column.Declared = "JSON"
		}
		if !r.Definition.DeclaresTypes(r.Table.OnHub || rails) {
			column.Declared = ""
		}
		r.chooseForm(column, i == r.Cursor || slices.Contains(r.Key, i))
	}
	return nil
}

// chooseForm takes whether the column's stored values are sent back to the source, as a key's and a cursor's are.
func (r *Reader) chooseForm(column *source.Column, sentBack bool) {
	form := &column.Format.Form
	switch family := column.Family; {
	case form.Rounds() && sentBack:
		// The hub rounds the column, and here it tells rows apart.
		*form = source.Plain
		column.Affinity = ""
		column.Declared = ""
	case family == source.Intervals && sentBack:
		// The source counts a year as 360 days, and so would not find the row by its stored length.
	case family != source.Fractions && family != source.WholeNumbers:
		*form = cmp.Or(boundForms[r.Definition.Reader][family], *form)
		if family == source.Intervals && *form == source.CountedInterval {
			column.Affinity = "INTEGER"
		}
	case sentBack || r.Definition.Decimals == config.ExactDecimals || r.joinsRows(column.Name):
	default:
		*form = source.RoundedForm(family, column.Name)
		column.Affinity = form.Affinity()
		column.Narrow = ""
	}
}

// joinsRows reports a column of a foreign key or a unique index. Rounding it could make two of its values one.
func (r *Reader) joinsRows(column string) bool {
	return slices.ContainsFunc(r.Table.ForeignKeys, func(key source.ForeignKey) bool { return slices.Contains(key.Columns, column) }) ||
		slices.ContainsFunc(r.Table.Indexes, func(i source.Index) bool { return i.Unique && slices.Contains(i.Columns, column) }) ||
		slices.Contains(r.Table.PartlyUnique, column)
}

// adoptHubsReader refuses any other, since values arrive as the hub stores them.
func (r *Reader) adoptHubsReader() error {
	stored := r.Table.HubStoring
	if stored == nil {
		return nil
	}
	if wanted := r.Definition.Reader; wanted != "" && wanted != stored.Reader {
		return source.Permanent("set reader: "+wanted+" at the hub, or take it out here", "the hub does not store %q for %s", r.Table.Name, wanted)
	}
	r.Definition.Reader = stored.Reader
	return nil
}
