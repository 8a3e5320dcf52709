package replica

import (
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/sqlitedb"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

var ownDialect = source.Dialect{Quote: sqlite.Quote, Refers: sqlitedb.Refers, MaxSQL: 4 << 20}

// planTenants applies the key tenants to some whole tables of the replica, as a subset is applied to those of a source.
func planTenants(tenants *policy.Subset, tables []Table) (*policy.Plan, error) {
	schema := tenantSchema(slices.DeleteFunc(slices.Clone(tables), func(t Table) bool { return !tenants.Covers(t.SourceID) }))
	copies := make([]policy.Copy, len(schema))
	for i, t := range schema {
		copies[i] = policy.Copy{Name: t.Name(), SourceTable: t.from()}
	}
	return policy.NewPlan(tenants, &ownDialect, copies, func(name string) (*source.Table, error) {
		if t, found := schema.find(name); found {
			return schema.describe(t), nil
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

type tenantSchema []Table

// find takes a table's from, or else its name at the source, or else that in the replica.
func (s tenantSchema) find(name string) (Table, bool) {
	for _, has := range []func(Table) bool{
		func(t Table) bool { return t.from() == name },
		func(t Table) bool {
			return strings.EqualFold(t.Definition.SourceTable, name) && strings.EqualFold(t.Name(), name)
		},
		func(t Table) bool {
			return strings.EqualFold(t.Definition.SourceTable, name) || strings.EqualFold(t.Live.From.Table, name)
		},
		func(t Table) bool { return strings.EqualFold(t.Name(), name) },
	} {
		if at := slices.IndexFunc(s, has); at >= 0 {
			return s[at], true
		}
	}
	return Table{}, false
}

// describe gives a table the name that it has at its source. It hides the masked columns, whose values lead to no row.
func (s tenantSchema) describe(t Table) *source.Table {
	layout := t.Live.Layout.unmasked()
	table := &source.Table{Name: t.Live.From.Table, From: t.from()}
	table.Schema = source.ParseName(table.Name).Schema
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
	for i, key := range slices.Concat(layout.ForeignKeys, layout.Undeclared) {
		name := key.Parent
		if i < len(layout.ForeignKeys) {
			name = sqlite.Quote(name) + " t"
		}
		// No table goes by a name in quotes, so the plan learns that it cannot follow the key.
		reference := source.ForeignKey{Columns: key.Columns, Parent: sqlite.Quote(key.Parent), ParentColumns: key.ParentColumns}
		if parent, found := s.find(name); found && layout.HasColumns(key.Columns) && parent.Live.Layout.unmasked().HasColumns(key.ParentColumns) {
			reference.Parent = parent.from()
		}
		table.ForeignKeys = append(table.ForeignKeys, reference)
	}
	return table
}

func (l Layout) unmasked() Layout { return l.without(func(c Column) bool { return c.Mask != "" }) }
