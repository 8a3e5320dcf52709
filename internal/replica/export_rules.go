package replica

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// exportRules are those on record in a file, and those of a configuration that may not have been applied yet.
type exportRules struct {
	configs []*config.Config
	// byID has a table's rules under each of the configs.
	byID map[int64][]Rules
}

func readExportRules(conn *sqlite.Conn, tables []Table, further *config.Config) (exportRules, error) {
	settings, err := readSettings(conn)
	onRecord := config.Empty().WithRecord(settings)
	x := exportRules{configs: []*config.Config{onRecord, further.WithRecord(settings)}, byID: map[int64][]Rules{}}
	for _, c := range x.configs {
		rules, _ := SpreadRules(c, !c.FromFile, tables)
		for i, t := range tables {
			x.byID[t.ID] = append(x.byID[t.ID], RulesOf(rules[i]))
		}
	}
	return x, err
}

// inForce is the configuration that the next sync would apply.
func (x exportRules) inForce() *config.Config { return x.configs[1] }

func (x exportRules) excludes(t Table) bool { return slices.ContainsFunc(x.configs, t.Excluded) }

// check fails for a table whose live rows may not be handed out as they are.
func (x exportRules) check(t Table) error {
	t.Building = nil
	t.Aside = nil
	for i, c := range x.configs {
		if err := t.Unfit(c, x.byID[t.ID][i]); err != nil {
			return err
		}
	}
	return nil
}

// enforce holds a throwaway copy to the rules. It fails for what it cannot take out.
func (e *Exported) enforce(conn *sqlite.Conn, tables []Table, x exportRules) error {
	for _, t := range tables {
		// Only the live rows are exported.
		t.Building = nil
		t.Aside = nil
		for _, rules := range x.byID[t.ID] {
			if breaches := t.Breaches(rules); len(breaches) > 0 {
				e.Warnings = append(e.Warnings, fmt.Sprintf("table %q is written without the values of %s, which are excluded or masked, "+
					"and which the replica still has", t.Name(), strings.Join(breaches, ", ")))
			}
			if err := t.enforce(conn, rules); err != nil {
				return err
			}
			if left := t.Breaches(rules); len(left) > 0 {
				return fmt.Errorf("table %q has %s as its key or cursor, which is excluded or masked; "+
					"let tideline sync apply that, or delete the table with tideline remove TABLE --drop", t.Name(), strings.Join(left, ", "))
			}
		}
		if err := x.check(t); err != nil {
			return err
		}
	}
	return nil
}
