package reader

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

func (r *Reader) chooseColumns(built []BuiltKey) error {
	all := names(r.Table.Columns)
	d := r.Definition
	// A column whose grant is lost since discovery may look dropped. Only the next discovery can decide on it.
	if _, err := spell(d.GrantedColumns, all); err != nil {
		return err
	}
	chosen, err := spell(d.Columns, all)
	if err != nil {
		return err
	}
	if len(chosen) == 0 {
		chosen = all
	}
	chosen = slices.DeleteFunc(slices.Clone(chosen), r.withheld)
	if len(chosen) == 0 && len(all) > 0 {
		return policy.WrongRule("name the table under exclude, or narrow excludeColumns", "every column of %q is excluded", r.Table.Name)
	}
	var cursor []string
	if d.Followed() {
		if cursor, err = spell([]string{d.CursorColumn}, all); err != nil {
			return err
		}
	}
	if err := r.checkNotWithheld("cursor", cursor, "choose another cursorColumn, or remove it to mirror the table"); err != nil {
		return err
	}
	key, err := r.chooseKey(chosen, cursor, built)
	if err != nil {
		return err
	}
	if err := r.checkNotWithheld("key", key, "set primaryKey to other columns, or mirror the table with no primaryKey"); err != nil {
		return err
	}
	// The key and the cursor are stored even where columns leaves them out.
	chosen, _ = spell(slices.Concat(chosen, key, cursor), all)
	for _, name := range chosen {
		r.Columns = append(r.Columns, r.Table.Columns[slices.Index(all, name)])
	}
	for _, name := range key {
		r.Key = append(r.Key, slices.Index(chosen, name))
	}
	if d.Followed() {
		r.Cursor = slices.Index(chosen, cursor[0])
	}
	r.Unique = r.enforces(key)
	r.Indexed = len(key) > 0 && slices.ContainsFunc(r.Table.Indexes, func(i source.Index) bool { return i.Serves(key[0]) })
	r.Indexed = r.Indexed && !r.merges(key)
	return checkNames(chosen)
}

// withheld reports whether a column must never be read: it is excluded, or not granted.
func (r *Reader) withheld(column string) bool {
	granted := r.Definition.GrantedColumns
	return len(granted) > 0 && !slices.Contains(granted, column) || r.Rule(column).Withholds()
}

// checkNotWithheld refuses columns that would have to be read in the given role.
func (r *Reader) checkNotWithheld(role string, columns []string, remedy string) error {
	i := slices.IndexFunc(columns, func(column string) bool { return r.withheld(column) || r.Rule(column).Restricts() })
	if i < 0 {
		return nil
	}
	var reason string
	switch rule := r.Rule(columns[i]); {
	case rule.Mask != "":
		reason = "a key or a cursor cannot be masked"
		remedy = "remove that mask, or " + remedy
	case rule.Like != "":
		reason = fmt.Sprintf("that may have the data of %q, which is excluded or masked", rule.Like)
		remedy = "list it under the table's columns, or " + remedy
	case rule.Restricts():
		reason = "excludeColumns leaves it out"
	default:
		return source.Permanent(remedy, "the %s needs column %q, and the login is not granted it", role, columns[i])
	}
	return policy.WrongRule(remedy, "the %s needs column %q, and %s", role, columns[i], reason)
}

func checkNames(columns []string) error {
	if len(columns) == 0 {
		return source.Permanent("grant the login SELECT on it, or leave it out", "the table has no columns that can be read")
	}
	if len(columns) > config.MaxColumns {
		return source.Permanent("choose fewer with columns", "%d columns are over the limit of 2,000", len(columns))
	}
	seen := map[string]string{}
	for _, name := range columns {
		if other, taken := seen[sqlite.Fold(name)]; taken {
			return source.Permanent("leave one out with columns, or replicate a view that renames it",
				"columns %q and %q would be one column in SQLite", other, name)
		}
		seen[sqlite.Fold(name)] = name
	}
	if seen["rowid"] != "" && seen["oid"] != "" && seen["_rowid_"] != "" {
		return source.Permanent("leave one out with columns", "the columns rowid, oid and _rowid_ hide every name of SQLite's row number")
	}
	return nil
}
