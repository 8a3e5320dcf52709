package source_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source"
)

var (
	postgres = source.Lexicon{Quotes: `'"`, Postgres: true}
	mysql    = source.Lexicon{Quotes: "'\"`", MySQL: true}
	sqlite   = source.Lexicon{Quotes: "'\"`["}
)

func TestAnExpressionStaysInItsParentheses(t *testing.T) {
	for _, c := range []struct {
		lexicon    source.Lexicon
		text, want string
	}{
		{postgres, "a = ');' -- )", "(a = ');'  )"},
		{postgres, `a = E'\';' OR b = $x$;)$x$ /* /* ) */ ; */`, `(a = E'\';' OR b = $x$;)$x$  )`},
		{postgres, `a = '\'; b`, ""},
		{postgres, "true) OR (true", ""},
		{postgres, "a$x$;$x$", ""},
		{mysql, `a = '\';' # ;`, `(a = '\';'  )`},
		{mysql, "a--1; b", ""},
		{mysql, "a /*! ; DROP TABLE b */", "(a  )"},
		{sqlite, "[a;b] = 1", "([a;b] = 1)"},
		{sqlite, "a /* open", ""},
		{sqlite, "(a", ""},
	} {
		got, err := c.lexicon.Expression(c.text)
		require.Equal(t, c.want, got, c.text)
		require.Equal(t, c.want == "", err != nil, c.text)
	}
}
