package config

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/tideline-sync/tideline/internal/policy"
)

// Rules takes a complete definition.
func (t Table) Rules() policy.Rules {
	return policy.Rules{
		DestTable:   t.DestTable,
		SourceTable: t.SourceTable,
		Exclude:     t.ExcludeColumns,
		Mask:        t.Mask,
		Listed:      t.Columns,
		AllEntries:  t.AllEntries,
		Secrets:     t.Secrets,
		Seen:        t.Seen,
		Restricted:  t.Restricted,
	}
}

// masks reads a mapping of columns to SQL. YAML takes a bare NULL for no value, and here it is the SQL.
// What ${…} stands for goes into d.secrets, and the mask gets its marker.
func (d decoder) masks(target *map[string]string) field {
	d.conceal = d.secrets.Add
	return func(node *yaml.Node) error {
		*target = map[string]string{}
		return entries(node, func(key, value *yaml.Node) error {
			var sql string
			if err := d.text(&sql)(value); err != nil {
				return err
			}
			if isNull(value) && (sql != "" || value.Style == yaml.TaggedStyle) {
				sql = "NULL"
			}
			if strings.TrimSpace(d.secrets.Reveal(sql)) == "" {
				return errors.New(`the mask is empty; write SQL, such as "NULL"`)
			}
			(*target)[strings.TrimSpace(key.Value)] = strings.TrimSpace(sql)
			return nil
		})
	}
}

// secretsFor looks up again what only the record has markers of, as in a run with flags alone. A value that has changed
// gets another marker, and so is not used.
func (c *Config) secretsFor(masks map[string]string) policy.Secrets {
	secrets := c.secrets
	for _, mask := range masks {
		for _, reference := range secrets.Missing(mask) {
			path, isFile := strings.CutPrefix(reference, "file:")
			if !isFile {
				path = ""
			}
			if value, err := lookUp(path, reference, ""); err == nil && !c.FromFile {
				secrets = maps.Clone(secrets)
				secrets.Add(reference, value)
			}
		}
	}
	return secrets
}

// ColumnRule is an entry of excludeColumns, or with its SQL, one of mask.
type ColumnRule struct{ Entry, Mask string }

// ColumnRules lists them all, wherever they stand. The result must not be changed.
func (c *Config) ColumnRules() []ColumnRule { return c.columnRules }

// ColumnRules lists the table's own.
func (t Table) ColumnRules() (rules []ColumnRule) {
	for _, entry := range t.ExcludeColumns {
		rules = append(rules, ColumnRule{Entry: strings.TrimSpace(entry)})
	}
	for _, entry := range slices.Sorted(maps.Keys(t.Mask)) {
		rules = append(rules, ColumnRule{entry, t.Mask[entry]})
	}
	return rules
}

// Key names the config's key under which the rule stands.
func (r ColumnRule) Key() string {
	if r.Mask == "" {
		return "excludeColumns"
	}
	return "mask"
}

// Name is what the replica has on record once the rule has been found to match. A mask keeps it when its SQL changes.
func (r ColumnRule) Name() string {
	if r.Mask == "" {
		return "excludeColumns " + r.Entry
	}
	return r.Entry
}
