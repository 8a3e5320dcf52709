package source

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestATablesOwnNameBecomesT(t *testing.T) {
	lexicon := Lexicon{Quotes: `'"`, Postgres: true}
	for text, want := range map[string]string{
		`line.n > 0 AND "Line".n < 9 AND public.line.n <> 4`:          `t.n > 0 AND t.n < 9 AND t.n <> 4`,
		`note = 'line.n' AND other.line = 1`:                          "",
		`EXISTS (SELECT FROM sale s WHERE s.id = line.sale)`:          `EXISTS (SELECT FROM sale s WHERE s.id = t.sale)`,
		`EXISTS (SELECT FROM line p WHERE p.id = line.parent)`:        `EXISTS (SELECT FROM line p WHERE p.id = t.parent)`,
		`EXISTS (SELECT FROM tenant t WHERE t.id = line.tenant)`:      `EXISTS (SELECT FROM tenant t_ WHERE t_.id = t.tenant)`,
		`line.id IN (SELECT line.parent FROM line WHERE line.n > 0)`:  `t.id IN (SELECT line.parent FROM line WHERE line.n > 0)`,
		`id IN (SELECT line.id FROM old AS line)`:                     "",
		`id IN (SELECT x.id FROM line.archive x) AND line.check(t.n)`: "",
	} {
		if want == "" {
			want = text
		}
		require.Equal(t, "("+want+")", lexicon.OwnNameAsT("("+text+")", "line"))
	}
}
