package policy_test

import (
	"context"
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

var (
	ctx   = context.Background()
	scale = flag.Int("scale", 1, "how many times as many random schemas to try")
)

// database is a source, as a plan meets it.
type database struct {
	t *testing.T
	source.Source
}

func open(t *testing.T, db *testbed.Database, statements ...string) database {
	db.Exec(statements...)
	c, err := config.Load("", config.Overrides{Source: db.URL})
	require.NoError(t, err)
	links, err := reader.Open(c)
	require.NoError(t, err)
	t.Cleanup(links.Close)
	return database{t, links["default"].Source}
}

func (d database) describe(name string) (*policy.Table, error) {
	table, err := d.Describe(ctx, name)
	if source.IsAbsent(err) {
		return nil, nil
	}
	require.NoError(d.t, err)
	return &policy.Table{Table: table}, nil
}

func (d database) plan(subset *policy.Subset, copies ...policy.Copy) (*policy.Plan, error) {
	_, err := d.describe(subset.Table)
	require.NoError(d.t, err)
	return policy.NewPlan(subset, d.Dialect(), copies, d.describe)
}

// planAll makes a plan that copies each table under its own name.
func (d database) planAll(subset policy.Subset, tables string) (*policy.Plan, error) {
	var copies []policy.Copy
	for name := range strings.FieldsSeq(tables) {
		copies = append(copies, policy.Copy{Name: name, SourceTable: name})
	}
	return d.plan(&subset, copies...)
}

func (d database) integers(expression, from, where string) []int {
	values := []int{}
	query := source.Query{Columns: []source.Column{source.Computed(expression, source.Integer)}, From: from, Where: where, OrderBy: "1", Limit: 100}
	err := d.Read(ctx, query, func(r row.Row) error {
		values = append(values, int(r.Values()[0].Int))
		return nil
	})
	require.NoError(d.t, err, where)
	return values
}

// ids returns those of the rows that a plan gives a table.
func (d database) ids(plan *policy.Plan, table string) []int {
	_, placed, err := plan.Place(table)
	require.NoError(d.t, err)
	require.Empty(d.t, placed.Refusal)
	return d.integers("t.id", table+" t", placed.Where)
}

func (d database) audit(plan *policy.Plan) string {
	warnings, err := plan.Audit(func(expressions []string) (counts []int64, err error) {
		for _, sql := range expressions {
			counts = append(counts, int64(d.integers(sql, "(SELECT 1 AS one) t", "")[0]))
		}
		return counts, nil
	})
	require.NoError(d.t, err)
	return strings.Join(warnings, "\n")
}

func TestAPlanChoosesTheRowsThatAWalkDoes(t *testing.T) {
	for name, kind := range map[string]struct {
		open  func(testbed.T) *testbed.Database
		seeds int
	}{
		"SQLite": {testbed.SQLite, 250}, "PostgreSQL": {testbed.Postgres, 25},
		"MariaDB": {testbed.MariaDB, 20}, "MySQL57": {testbed.MySQL57, 10}, "MySQL84": {testbed.MySQL84, 10},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range kind.seeds * *scale {
				t.Run(fmt.Sprint(seed), func(t *testing.T) {
					w := drawWorld(uint64(seed))
					statements := w.statements(name == "SQLite")
					t.Log(strings.Join(statements, ";\n"), *w.subset)
					compare(t, w, open(t, kind.open(t), statements...))
				})
			}
		})
	}
}

func compare(t *testing.T, w *world, d database) {
	var copies []policy.Copy
	for _, table := range w.tables {
		copies = append(copies, policy.Copy{Name: table.name, SourceTable: table.name, Where: map[bool]string{true: "id <> 2"}[table.filtered]})
	}
	plan, err := d.plan(w.subset, copies...)
	require.NoError(t, err)
	copied := w.copiedRows()
	orphans := 0
	for i, table := range w.tables {
		want := []int{}
		for id := 1; id <= rowsEach; id++ {
			if !copied[rowOf{table, id}] {
				continue
			}
			want = append(want, id)
			for _, k := range table.keys {
				if k.values[id] != 0 && !copied[rowOf{k.parent, k.values[id]}] {
					orphans++
				}
			}
		}
		outcome, placed, err := plan.Place(table.name)
		if d.Dialect().NoWith && err != nil {
			require.ErrorContains(t, err, "no WITH RECURSIVE")
			return
		}
		require.NoError(t, err)
		got := []int{}
		if outcome != policy.Outside {
			got = d.integers("t.id", table.name+" t", source.And(placed.Where, copies[i].Where))
		}
		require.Equal(t, want, got, "%s: %s", table.name, placed.Where)
	}
	counted := 0
	for warning := range strings.Lines(d.audit(plan)) {
		var count int
		if _, err := fmt.Sscanf(warning, "subset: %d reference", &count); err == nil {
			counted += count
		}
	}
	require.Equal(t, orphans, counted, "the references that lead nowhere")
}

const tracker = "accounts users projects issues comments answers plans sessions"

func createTracker(t *testing.T) database {
	return open(t, testbed.SQLite(t),
		"CREATE TABLE plans (id INTEGER PRIMARY KEY)",
		"CREATE TABLE accounts (id INTEGER PRIMARY KEY, plan int REFERENCES plans)",
		"CREATE TABLE users (id INTEGER PRIMARY KEY, account_id int NOT NULL REFERENCES accounts)",
		"CREATE TABLE projects (id INTEGER PRIMARY KEY, account_id int NOT NULL REFERENCES accounts)",
		"CREATE TABLE issues (id INTEGER PRIMARY KEY, project int NOT NULL REFERENCES projects, assignee int REFERENCES users)",
		"CREATE TABLE comments (id INTEGER PRIMARY KEY, author int NOT NULL REFERENCES users, issue int NOT NULL REFERENCES issues)",
		"CREATE TABLE answers (id INTEGER PRIMARY KEY, account_id int NOT NULL, project int REFERENCES projects)",
		"CREATE TABLE sessions (id INTEGER PRIMARY KEY, owner int NOT NULL REFERENCES users, at datetime)",
		"INSERT INTO plans VALUES (1), (2)", "INSERT INTO accounts VALUES (7, 1), (8, 2)",
		"INSERT INTO users VALUES (1, 7), (2, 8), (3, 7), (4, 8)", "INSERT INTO projects VALUES (1, 7), (2, 8)",
		"INSERT INTO issues VALUES (1, 1, 2), (2, 2, 1)",
		"INSERT INTO comments VALUES (1, 1, 1), (2, 2, 1), (3, 2, 1), (4, 1, 2), (5, 2, 2)",
		"INSERT INTO answers VALUES (1, 7, 1), (2, 7, NULL), (3, 8, 1)", "INSERT INTO sessions VALUES (1, 1, NULL), (2, 4, NULL)")
}

func TestAmbiguousRowsStayOutAndTheAdviceSettlesThem(t *testing.T) {
	d := createTracker(t)
	subset := policy.Subset{Table: "accounts", Where: "id = 7"}
	plan, err := d.planAll(subset, tracker)
	require.NoError(t, err)
	require.Equal(t, []int{1}, d.ids(plan, "issues"))
	require.Equal(t, []int{1}, d.ids(plan, "comments"))
	require.Equal(t, []int{1}, d.ids(plan, "answers"))
	warnings := d.audit(plan)
	require.Regexp(t, `"comments", 3 rows are left out.* via: {comments: issue}, which brings 2, or via: {comments: author}, which brings 1`, warnings)
	require.Regexp(t, `"answers", 2 rows are left out.* via: {answers: account_id -> accounts}, which brings 1`, warnings)
	require.Regexp(t, `1 from issues.assignee to users; .* referenced: \[users\]`, warnings)
	require.Regexp(t, `referenced: \[plans\].* whole copies every tenant's`, plan.OutsideWarning([]string{"plans"}))

	subset.Referenced = []string{"users", "plans"}
	subset.Via = map[string]string{"answers": "account_id -> accounts"}
	plan, err = d.planAll(subset, tracker)
	require.NoError(t, err)
	require.Equal(t, []int{1, 2, 3}, d.ids(plan, "comments"))
	require.Equal(t, []int{1, 2, 3}, d.ids(plan, "users"), "the account's own, and the one that its rows refer to")
	require.Equal(t, []int{1, 2}, d.ids(plan, "answers"))
	require.Regexp(t, `^subset: 1 reference leads to no copied row: 1 from users.account_id to accounts; [^\n]*$`, d.audit(plan))
	require.Contains(t, plan.OutsideWarning([]string{"sessions"}), "via: {answers: account_id -> accounts, sessions: owner}")
}

func TestAWhereOnADateLetsInNoTable(t *testing.T) {
	d := createTracker(t)
	for where, want := range map[string]policy.Outcome{"at > '2020-01-01'": policy.Outside, "at > '2020-01-01' AND owner = 1": policy.OwnWhere} {
		plan, err := d.plan(&policy.Subset{Table: "accounts", Where: "id = 7", Referenced: []string{"users"}}, policy.Copy{Name: "s", SourceTable: "sessions", Where: where})
		require.NoError(t, err)
		outcome, _, _ := plan.Place("s")
		require.Equal(t, want, outcome, where)
	}
}

func TestAWrongSettingIsAMistake(t *testing.T) {
	d := createTracker(t)
	for refusal, subset := range map[string]policy.Subset{
		`has no column "isue"`:             {Via: map[string]string{"comments": "isue"}},
		`has 0 foreign keys on account_id`: {Via: map[string]string{"answers": "account_id"}},
		`"acounts" does not exist`:         {Via: map[string]string{"answers": "account_id -> acounts"}},
		`name the 2 columns`:               {Via: map[string]string{"answers": "account_id, id -> accounts"}},
		`which is under whole`:             {Via: map[string]string{"comments": "issue"}, Whole: []string{"issues"}},
		`"coments" under via matches none`: {Via: map[string]string{"coments": "issue"}},
		`"usres" under referenced matches`: {Referenced: []string{"usres"}},
		`which is the root`:                {Referenced: []string{"a*"}},
		`other rows at each call`:          {Where: "id IN (SELECT id FROM accounts ORDER BY RANDOM () LIMIT 1) AND "},
	} {
		subset.Table = "accounts"
		subset.Where += "id = 7"
		plan, err := d.planAll(subset, tracker)
		if err == nil {
			err = plan.Unmatched()
		}
		require.ErrorAs(t, err, &policy.Mistake{})
		require.ErrorContains(t, err, refusal)
	}
}

func TestPathsThatMultiplyDoNotMultiplyTheSQL(t *testing.T) {
	for _, opens := range []func(testbed.T) *testbed.Database{testbed.Postgres, testbed.MySQL57} {
		statements := []string{"CREATE TABLE t0 (id int PRIMARY KEY)", "INSERT INTO t0 VALUES (1), (2)"}
		for i := 1; i <= 16; i++ {
			statements = append(statements, fmt.Sprintf(`CREATE TABLE t%d (id int PRIMARY KEY, a int NOT NULL, b int NOT NULL,
				FOREIGN KEY (a) REFERENCES t%[2]d (id), FOREIGN KEY (b) REFERENCES t%[2]d (id))`, i, i-1), fmt.Sprintf("INSERT INTO t%d VALUES (1, 1, 1), (2, 1, 2)", i))
		}
		d := open(t, opens(t), statements...)
		plan, err := d.planAll(policy.Subset{Table: "t0", Where: "id = 1"}, "t16")
		require.NoError(t, err)
		if _, _, err := plan.Place("t16"); d.Dialect().NoWith {
			require.ErrorContains(t, err, "name one key under via")
		} else {
			require.Equal(t, []int{1}, d.ids(plan, "t16"))
		}
	}
}

func TestAnUndeclaredKeyMayPairAnyTypes(t *testing.T) {
	for _, db := range []*testbed.Database{testbed.Postgres(t), testbed.MariaDB(t)} {
		d := open(t, db, `CREATE TABLE accounts (id int PRIMARY KEY); CREATE TABLE audit (id int, subject text);
			CREATE TABLE payouts (id int, owner int NOT NULL REFERENCES accounts (id), account_id uuid);
			INSERT INTO accounts VALUES (7), (8); INSERT INTO audit VALUES (1, '7'), (2, '8'), (3, '7f3a');
			INSERT INTO payouts VALUES (1, 7, '80000000-0000-1000-8000-000000000000'), (2, 8, NULL)`)
		plan, err := d.planAll(policy.Subset{Table: "accounts", Where: "id = 7", Via: map[string]string{"audit": "subject -> accounts"}}, "audit payouts")
		require.NoError(t, err)
		require.Equal(t, []int{1}, d.ids(plan, "audit"))
		require.Equal(t, []int{1}, d.ids(plan, "payouts"))
	}
}

func TestATemporalKeyIsFollowedWithoutItsPeriod(t *testing.T) {
	d := open(t, testbed.Postgres18(t), `CREATE TABLE accounts (id int PRIMARY KEY);
		CREATE TABLE prices (code int4range, valid daterange, account int NOT NULL REFERENCES accounts, PRIMARY KEY (code, valid WITHOUT OVERLAPS));
		CREATE TABLE sales (id int, code int4range NOT NULL, valid daterange NOT NULL, FOREIGN KEY (code, PERIOD valid) REFERENCES prices);
		INSERT INTO accounts VALUES (7); INSERT INTO prices VALUES ('[1,1]', '[2020-01-01,2030-01-01)', 7);
		INSERT INTO sales VALUES (1, '[1,1]', '[2024-01-01,2024-02-01)')`)
	plan, err := d.planAll(policy.Subset{Table: "accounts", Where: "id = 7"}, "sales")
	require.NoError(t, err)
	require.Equal(t, []int{1}, d.ids(plan, "sales"))
}
