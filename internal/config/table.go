package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Table is one entry of tables. Its JSON form is stored in the replica.
type Table struct {
	Source           string            `json:"source,omitempty"`
	SourceTable      string            `json:"sourceTable"`
	DestTable        string            `json:"destTable"`
	CursorColumn     string            `json:"cursorColumn,omitempty"`
	PrimaryKey       []string          `json:"primaryKey,omitempty"`
	Columns          []string          `json:"columns,omitempty"`
	ExcludeColumns   []string          `json:"excludeColumns,omitempty"`
	Mask             map[string]string `json:"mask,omitempty"`
	Where            string            `json:"where,omitempty"`
	AllowRowSecurity *bool             `json:"allowRowSecurity,omitempty"`
	Consistent       *bool             `json:"consistent,omitempty"`
	Publication      string            `json:"publication,omitempty"`
	// Indexes are made in the replica, beside the source's own.
	Indexes [][]string `json:"indexes,omitempty"`
	Timing
	Storing
	// GrantedColumns is no key of an entry. Discovery sets it where the login may read only these.
	GrantedColumns []string `json:"grantedColumns,omitempty"`
	// NameOnly marks an entry that a flag made. It yields to a definition that the replica has on record.
	NameOnly bool `json:"-"`
	// blankWhere is set if the entry has the key where, and no condition.
	blankWhere bool

	// The rest is set only in a complete definition.

	// AllEntries and Secrets are those of policy.Rules.
	AllEntries []string       `json:"-"`
	Secrets    policy.Secrets `json:"-"`
	// SubsetID is set for a table of a subset's source, and Tenants for one of that key's.
	SubsetID string         `json:"-"`
	Tenants  *policy.Subset `json:"-"`
	// Placement and Seen come from the table's record, and Restricted from all records.
	Placement  policy.Placement  `json:"-"`
	Seen       policy.Seen       `json:"-"`
	Restricted policy.Restricted `json:"-"`
}

// Followed reports whether the table is polled by a cursor, not mirrored.
func (t Table) Followed() bool { return t.CursorColumn != "" }

// AllowsRowSecurity reports whether policies may hide rows.
func (t Table) AllowsRowSecurity() bool { return t.AllowRowSecurity != nil && *t.AllowRowSecurity }

// IsConsistent reports whether the table has consistent: true, and so holds its group still rather than fall behind.
func (t Table) IsConsistent() bool { return t.Consistent != nil && *t.Consistent }

// Mode names the way the table is replicated.
func (t Table) Mode() string {
	if t.Followed() {
		return "followed"
	}
	return "mirrored"
}

// ParseTable reads one entry from a request. Variables are not expanded: they may hold secrets.
func ParseTable(data []byte) (Table, error) {
	var table Table
	root, err := parseJSON(data)
	if err == nil {
		err = decoder{}.table(root, &table)
	}
	if err != nil {
		return Table{}, Errorf("%v", err)
	}
	return table, nil
}

func (d decoder) table(node *yaml.Node, t *Table) error {
	var both string
	fields := d.timingFields(&t.Timing)
	maps.Copy(fields, d.storingFields(&t.Storing))
	maps.Copy(fields, fieldSet{
		"table":            d.text(&both),
		"source":           d.text(&t.Source),
		"sourceTable":      d.text(&t.SourceTable),
		"destTable":        d.text(&t.DestTable),
		"cursorColumn":     d.text(&t.CursorColumn),
		"primaryKey":       d.list(&t.PrimaryKey),
		"columns":          d.list(&t.Columns),
		"indexes":          d.lists(&t.Indexes),
		"where":            d.text(&t.Where),
		"allowRowSecurity": d.optionalBoolean(&t.AllowRowSecurity),
		"consistent":       d.optionalBoolean(&t.Consistent),
		"publication":      d.text(&t.Publication),
		"excludeColumns":   d.list(&t.ExcludeColumns),
		"mask":             d.masks(&t.Mask),
	})
	decode := func(node *yaml.Node) error { return d.mapping(node, fields) }
	if node.Kind == yaml.ScalarNode && !isNull(node) {
		decode = fields["table"]
	}
	if err := decode(node); err != nil {
		return located(node, "table", err)
	}
	t.SourceTable = cmp.Or(t.SourceTable, both)
	t.DestTable = cmp.Or(t.DestTable, both, t.SourceTable)
	if t.SourceTable == "" {
		return errorAt(node, "this entry names no table; set table, or sourceTable")
	}
	t.blankWhere = strings.TrimSpace(t.Where) == "" && hasKey(node, "where")
	t.qualifyMasks()
	if len(t.Columns) > MaxColumns {
		return errorAt(node, "table %q is over the limit of 2,000 columns; list fewer", t.DestTable)
	}
	if err := t.check(); err != nil {
		return errorAt(node, "table %q: %v", t.DestTable, err)
	}
	return nil
}

// qualifyMasks names the table in each of its own masks, so that those of two tables can be told apart.
func (t *Table) qualifyMasks() {
	for entry, sql := range maps.Clone(t.Mask) {
		if !t.isPattern() && !strings.Contains(entry, ".") {
			delete(t.Mask, entry)
			t.Mask[t.DestTable+"."+entry] = sql
		}
	}
}

// CheckTables refuses a list that one replica cannot hold.
func (c *Config) CheckTables(tables []Table) error {
	if err := CheckCount(len(tables)); err != nil {
		return err
	}
	seen := map[string]string{}
	for _, table := range tables {
		if _, err := c.SourceName(table); err != nil {
			return err
		}
		if err := checkName(table.DestTable); err != nil {
			return Errorf("table %q: %v; give it another name with destTable", table.DestTable, err)
		}
		folded := sqlite.Fold(table.DestTable)
		if other, taken := seen[folded]; taken {
			return Errorf("tables %q and %q would be one table in SQLite; list them under tables, and give one another name with destTable",
				other, table.DestTable)
		}
		seen[folded] = table.DestTable
	}
	return nil
}

// CheckCount refuses more tables than one replica holds.
func CheckCount(tables int) error {
	if tables > MaxTables {
		return Errorf("%d tables are over the limit of 2,000 to a replica; split them over several replicas", tables)
	}
	return nil
}

// maxNameBytes keeps a workflow ID within Temporal's limit.
const maxNameBytes = 200

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("the name is empty")
	case sqlite.Reserved(name):
		return errors.New("the name is reserved for Tideline's and SQLite's own tables")
	case strings.ContainsFunc(name, func(r rune) bool { return r == 0 || r == unicode.ReplacementChar }):
		return errors.New("the name holds a NUL character, or is not UTF-8")
	case len(name) > maxNameBytes:
		return fmt.Errorf("the name is over the limit of %d bytes", maxNameBytes)
	}
	return nil
}
