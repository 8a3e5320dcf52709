package policy_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
)

func tableOf(name, columns string) *source.Table {
	table := &source.Table{Name: name}
	for column := range strings.FieldsSeq(columns) {
		table.Columns = append(table.Columns, source.Column{Name: column})
	}
	return table
}

func rulesFor(table *source.Table, exclude []string, mask map[string]string) policy.Rules {
	rules := policy.Rules{Exclude: exclude, Mask: mask}
	rules.AllEntries = rules.Entries()
	rules.Seen = rules.See(table)
	return rules
}

func restricted(rules policy.Rules) (names []string) {
	for _, column := range rules.Seen.Columns {
		if rules.For(rules.Seen.Table, column.Name).Restricts() {
			names = append(names, column.Name)
		}
	}
	return names
}

func TestANewColumnThatMayHaveRestrictedDataStaysOut(t *testing.T) {
	for columns, want := range map[string][]string{
		"id email name age":           {"email"},
		"id email name Email_Address": {"email", "Email_Address"},
		"id age email name":           {"email"},
		"id contact name":             {"contact"},
		"id contact name email":       {"contact", "email"},
		"id email name phone":         {"email", "phone"},
	} {
		rules := rulesFor(tableOf("users", "id email name"), []string{"users.email", "staff.phone"}, nil)
		rules.Seen = rules.See(tableOf("users", columns))
		require.Equal(t, want, restricted(rules), columns)
	}
}

func TestRulesSpreadAlongKeysAndGeneratedColumns(t *testing.T) {
	users := tableOf("users", "id email login")
	users.Inputs = map[string][]string{"login": {"email"}}
	users.Indexes = []source.Index{{Primary: true, Columns: []string{"id"}}}
	users.Columns[0].Format.Kind = source.Integer
	coupons := tableOf("coupons", "code")
	orders := tableOf("orders", "user_id buyer coupon")
	orders.ForeignKeys = []source.ForeignKey{
		{Columns: []string{"user_id"}, Parent: "users", ParentColumns: []string{"id"}},
		{Columns: []string{"buyer"}, Parent: "users", ParentColumns: []string{"login"}},
		{Columns: []string{"coupon"}, Parent: "coupons", ParentColumns: []string{"code"}},
	}
	var tables []policy.Rules
	for _, table := range []*source.Table{orders, coupons, users} {
		tables = append(tables, rulesFor(table, []string{"email", "orders.user_id", "orders.coupon"}, nil))
	}
	policy.Spread(tables, nil)
	require.Equal(t, []string{"user_id", "buyer", "coupon"}, restricted(tables[0]))
	require.Equal(t, []string{"code"}, restricted(tables[1]))
	require.Equal(t, []string{"email", "login"}, restricted(tables[2]))
}

func TestAMaskGetsOnlyMaskedValuesOfOtherColumns(t *testing.T) {
	dialect := &source.Dialect{Lexicon: source.Lexicon{Quotes: `'"`, Postgres: true}, Mask: func(_ source.Column, sql string) string { return sql }}
	users := tableOf("users", "id email date note")
	for mask, want := range map[string]string{
		`lower(users."email") || note || 'email'`: `(lower((('u' || id))) || note || 'email')`,
		`note::date`: `(note::date)`,
		`(SELECT f.email FROM fakes f WHERE f.id = users.id)`:  `((SELECT f.email FROM fakes f WHERE f.id = t.id))`,
		`(SELECT f.n FROM fakes f WHERE f.real = users.email)`: `((SELECT f.n FROM fakes f WHERE f.real = (('u' || id))))`,
		`date`:              `"date", which stays out`,
		`to_jsonb(t)`:       "every column of its row",
		`to_jsonb(users.*)`: "every column of its row",
		`(SELECT to_jsonb(u) FROM users AS u WHERE u.id = 1)`: `every column of "users"`,
		`(SELECT u.id FROM users u WHERE u.id = 1)`:           `((SELECT u.id FROM users u WHERE u.id = 1))`,
		`(SELECT email)`: `"email", in a subquery`,
		`(SELECT u.email FROM users u WHERE u.id = users.id)`:     `"email" of another row`,
		`(SELECT t.email FROM public.users t ORDER BY 1 LIMIT 1)`: `"email" of another row`,
	} {
		tables := []policy.Rules{rulesFor(users, []string{"date"}, map[string]string{"email": "'u' || id", "note": mask})}
		policy.Spread(tables, nil)
		sql, err := tables[0].MaskSQL(dialect, users, "note", mask)
		if strings.HasPrefix(want, "(") {
			require.NoError(t, err)
			require.Equal(t, want, sql)
		} else {
			require.ErrorContains(t, err, want)
		}
	}
	rules := rulesFor(users, nil, map[string]string{"email": "note", "note": "email"})
	_, err := rules.MaskSQL(dialect, users, "note", "email")
	require.ErrorContains(t, err, "reads it in turn")
}

func TestAMaskIsTheSameHoweverItIsWritten(t *testing.T) {
	secrets := policy.Secrets{}
	rules := policy.Rules{Mask: map[string]string{"email": "md5(email || '" + secrets.Add("SALT", "s3") + "')"}, Secrets: secrets}
	for stored, same := range map[string]bool{
		`md5(email || 's3')`:                 true,
		`((MD5( "email"||'s3' ))) -- hashed`: true,
		`md5(email || 'S3')`:                 false,
		`md5(email)`:                         false,
	} {
		require.Equal(t, same, rules.ForStored("users", "email", stored).Reworded, stored)
	}
	for mask, restricts := range map[string]bool{`email`: false, `"email"`: false, `(users.EMAIL)`: false, `'email'`: true, `lower(email)`: true} {
		require.Equal(t, restricts, policy.Rules{Mask: map[string]string{"email": mask}}.For("users", "email").Restricts(), mask)
	}
}
