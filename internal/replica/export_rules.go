package replica

import (
	"fmt"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// obey holds a throwaway copy to the rules on record and to further ones. It fails for what it cannot take out.
func (e *Exported) obey(conn *sqlite.Conn, tables []Table, further *config.Config) error {
	settings, err := readSettings(conn)
	if err != nil {
		return err
	}
	onRecord := config.Empty().WithRecord(settings)
	for _, t := range tables {
		// Only the live rows are exported.
		t.Building = nil
		t.Aside = nil
		for _, c := range []*config.Config{onRecord, further} {
			if err := e.obeyOne(conn, &t, c); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *Exported) obeyOne(conn *sqlite.Conn, t *Table, c *config.Config) error {
	const remedy = "let tideline sync apply that, or delete the table with tideline remove TABLE --drop"
	if t.OutsideSubset(c.Subset) {
		return fmt.Errorf("table %q may hold rows from outside the subset; %s", t.Name(), remedy)
	}
	rules := RulesOf(c.WithRulesFor(t.Definition, t.Origin == FromDiscovery && (t.Stopped || c.FromFile)))
	breaches := t.Breaches(rules)
	if err := t.obey(conn, rules); err != nil {
		return err
	}
	if left := t.Breaches(rules); len(left) > 0 {
		return fmt.Errorf("table %q has %s as its key or cursor, which is excluded or masked; %s", t.Name(), strings.Join(left, ", "), remedy)
	}
	if len(breaches) > 0 {
		e.Warnings = append(e.Warnings, fmt.Sprintf("table %q is written without the values of %s, which are excluded or masked, and which the replica still has",
			t.Name(), strings.Join(breaches, ", ")))
	}
	return nil
}
