package main

// A guard is the rule by which a world keeps its planted values at the source.
type guard string

const (
	byExclusion guard = "excludeColumns"
	byMask      guard = "mask"
	// bySubset copies the column, which has planted values only in the rows of another tenant.
	bySubset guard = "subset"
	// unguarded plants nothing. The trial's publication has every column, so only such a world reads the log.
	unguarded guard = "no rule"
)

const maskedPrefix = "masked-"

// The tenant is the column shut. Writers move rows between 0, which is copied, and 1. Those of tenant 2 never come to 0.
const createTenants = "CREATE TABLE side_tenants (id int PRIMARY KEY)\nINSERT INTO side_tenants VALUES (0), (1), (2)"

// drawGuard adds its key to the top of the config.
func (w *world) drawGuard(top keys) {
	if top["publication"] != nil && w.dice.percent(85) {
		w.guard = unguarded
		return
	}
	entry := oneOf(w.dice, "secret", "*.secret", "sec*")
	w.guard = oneOf(w.dice, byExclusion, byExclusion, byMask, bySubset)
	top[string(w.guard)] = map[guard]any{
		byExclusion: []string{entry},
		byMask:      keys{entry: "concat('" + maskedPrefix + "', n)"},
		bySubset:    keys{"table": "side_tenants", "where": "id = 0", "column": "shut"},
	}[w.guard]
}

// newSecret is SQL for the value of a new row.
func (w *world) newSecret() string {
	switch w.guard {
	case unguarded:
		return "concat('open-', n)"
	case bySubset:
		return "CASE n % 10 WHEN 0 THEN concat('" + planted + "', n) ELSE 'own' END"
	default:
		return "concat('" + planted + "', n)"
	}
}
