package replica

import (
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/sqlitedb"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

var ownDialect = source.Dialect{Quote: sqlite.Quote, Refers: sqlitedb.Refers, MaxSQL: 4 << 20}

// planTenants applies the key tenants to some whole tables of the replica, as a subset is applied to those of a source.
func planTenants(tenants *policy.Subset, tables []Table) (*policy.Plan, error) {
	var copies []policy.Copy
	// byName has each table under its from, and under the names that its source has for it, also folded.
	byName := map[string]Table{}
	for _, t := range tables {
		if !tenants.Covers(t.SourceID) {
			continue
		}
		if t.Seen.Table == "" {
			return nil, fmt.Errorf("tenants: the keys of table %q are not on record; let it make a pass, or delete it with tideline remove TABLE --drop", t.Name())
		}
		copies = append(copies, policy.Copy{Name: t.Name(), SourceTable: t.from()})
		short := source.ParseName(t.Definition.SourceTable).Table
		for _, name := range []string{t.from(), t.Seen.Table, sqlite.Fold(t.Seen.Table), sqlite.Fold(t.Definition.SourceTable), sqlite.Fold(short)} {
			// Of several copies, the one under the source's own name is the likeliest to be whole.
			if _, isTaken := byName[name]; !isTaken || t.Name() == t.Definition.SourceTable && (name == t.Seen.Table || name == t.Name()) {
				byName[name] = t
			}
		}
	}
	return policy.NewPlan(tenants, &ownDialect, copies, func(name string) (*policy.Table, error) {
		for _, spelling := range []string{name, sqlite.Fold(name)} {
			if t, found := byName[spelling]; found {
				return t.describe(), nil
			}
		}
		return nil, nil
	})
}

// TenantWarnings says which of a replica's tables its tenants' files will lack, or why there can be none.
func TenantWarnings(c *config.Config, tables []Table) []string {
	plan, err := planTenants(c.Tenants, slices.DeleteFunc(slices.Clone(tables), func(t Table) bool { return t.Live == nil || t.Excluded(c) }))
	if err != nil {
		return []string{err.Error()}
	}
	return plan.TenantWarnings()
}

func (t Table) from() string { return sqlite.Quote(t.Name()) + " t" }

// describe gives a table the name and the keys that it has at its source.
func (t Table) describe() *policy.Table {
	layout := t.Live.Layout
	table := &source.Table{
		Name:        t.Live.From.Table,
		Schema:      source.ParseName(t.Live.From.Table).Schema,
		From:        t.from(),
		ForeignKeys: t.Seen.Keys,
		Hidden:      layout.Hidden,
	}
	for _, stored := range layout.Columns {
		column := source.Column{Name: stored.Name, Nullable: !stored.NotNull}
		if stored.IgnoresCase {
			column.Case = source.CaseIgnored
		} else if stored.Form == source.PaddedText {
			column.Order = " COLLATE RTRIM"
		}
		table.Columns = append(table.Columns, column)
	}
	if len(layout.Key) > 0 {
		table.Indexes = []source.Index{{Columns: layout.Key, Primary: true, Unique: true}}
	}
	return &policy.Table{Table: table, DroppedKeys: t.Seen.DroppedKeys, Partial: t.Definition.Where != "" || t.Live.Subset != ""}
}
