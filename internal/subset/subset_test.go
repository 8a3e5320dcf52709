package subset_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/sqlite"
	"github.com/tideline-sync/tideline/internal/subset"
)

func keyTo(parent, column string) subset.Key {
	return subset.Key{Parent: parent, Columns: []string{"t." + column}, ParentColumns: []string{"t.id"}}
}

func TestOnlyTheShortestWaysCount(t *testing.T) {
	members, err := subset.Members(map[string]subset.Table{
		"accounts": {From: "accounts t", Keys: []subset.Key{keyTo("users", "owner"), keyTo("plans", "plan")}},
		"plans":    {From: "plans t"},
		"users":    {From: "users t", Where: "(active)", Keys: []subset.Key{keyTo("users", "boss"), keyTo("accounts", "account")}},
		"posts":    {From: "posts t", Keys: []subset.Key{keyTo("users", "author"), keyTo("users", "author")}},
	}, "accounts", "(id = 7)")
	require.NoError(t, err)
	const users = "(t.account) IN (SELECT t.id FROM accounts t WHERE (id = 7))"
	require.Equal(t, map[string]subset.Member{
		"accounts": {Where: "(id = 7)"},
		"users":    {Where: users, Reads: []string{"accounts"}},
		"posts":    {Where: "(t.author) IN (SELECT t.id FROM users t WHERE " + users + " AND (active))", Reads: []string{"accounts", "users"}},
	}, members)
}

func TestWaysThatMultiplyAreRefused(t *testing.T) {
	tables := map[string]subset.Table{"t0": {From: "t0 t"}}
	for i := 1; i < 20; i++ {
		parent := fmt.Sprint("t", i-1)
		tables[fmt.Sprint("t", i)] = subset.Table{From: "x t", Keys: []subset.Key{keyTo(parent, "a"), keyTo(parent, "b")}}
	}
	_, err := subset.Members(tables, "t0", "(id = 7)")
	require.ErrorContains(t, err, "over the limit")
}

// The rule is worked out here row by row, and held against what the SQL selects.
func TestTheSQLSelectsTheRowsThatTheRuleDescribes(t *testing.T) {
	const tableCount, keyCount, rowCount = 8, 3, 12
	for seed := range uint64(40) {
		dice := rand.New(rand.NewPCG(seed, 0))
		conn, err := sqlite.Open(":memory:", sqlite.ReadWrite)
		require.NoError(t, err)
		tables := map[string]subset.Table{}
		// parents and refers are by table and key. A row refers to 0 for NULL.
		var parents [tableCount][keyCount]int
		var refers [tableCount][keyCount][rowCount + 1]int
		for i := range tableCount {
			name := fmt.Sprint("t", i)
			table := subset.Table{From: name + " t"}
			require.NoError(t, conn.Exec("CREATE TABLE "+name+" (id, k0, k1, k2)"))
			for k := range keyCount {
				parents[i][k] = dice.IntN(tableCount)
				table.Keys = append(table.Keys, keyTo(fmt.Sprint("t", parents[i][k]), fmt.Sprint("k", k)))
			}
			for id := 1; id <= rowCount; id++ {
				values := []string{fmt.Sprint(id)}
				for k := range keyCount {
					refers[i][k][id] = max(dice.IntN(rowCount+6)-5, 0)
					values = append(values, fmt.Sprintf("nullif(%d, 0)", refers[i][k][id]))
				}
				require.NoError(t, conn.Exec("INSERT INTO "+name+" VALUES ("+strings.Join(values, ", ")+")"))
			}
			tables[name] = table
		}
		members, err := subset.Members(tables, "t0", "(id <= 8)")
		require.NoError(t, err)

		distance := map[int]int{0: 0}
		for step := range tableCount {
			for i := range tableCount {
				isAtStep := func(parent int) bool { d, known := distance[parent]; return known && d == step }
				if _, known := distance[i]; !known && slices.ContainsFunc(parents[i][:], isAtStep) {
					distance[i] = step + 1
				}
			}
		}
		var copied func(table, id int) bool
		copied = func(table, id int) bool {
			anySet := table == 0 && id <= 8
			for k, parent := range parents[table] {
				if d, known := distance[parent]; known && d == distance[table]-1 && refers[table][k][id] != 0 {
					if !copied(parent, refers[table][k][id]) {
						return false
					}
					anySet = true
				}
			}
			return anySet
		}
		require.Len(t, members, len(distance))
		for i := range distance {
			var want []string
			for id := 1; id <= rowCount; id++ {
				if copied(i, id) {
					want = append(want, fmt.Sprint(id))
				}
			}
			got, err := conn.Strings(fmt.Sprintf("SELECT '' || id FROM t%d t WHERE %s ORDER BY id", i, members[fmt.Sprint("t", i)].Where))
			require.NoError(t, err)
			require.Equal(t, want, got, "seed %d, table %d", seed, i)
		}
		conn.Close()
	}
}
