package source

import (
	"slices"
	"strings"
)

// Queries call their table t, which hides its name. So an expression that qualifies a column with that name is rewritten.

// word is a token that is no blank.
type word struct {
	text string
	// scopes numbers the parentheses around it, from the outermost.
	scopes []int
}

// OwnNameAsT rewrites the result of Expression. A subquery that reads the table again under its own name keeps that.
func (l Lexicon) OwnNameAsT(expression, table string) string {
	words, spaced := l.words(expression)
	text := func(i int) string {
		if i < 0 || i >= len(words) {
			return ""
		}
		return words[i].text
	}
	is := func(i int, name string) bool { return strings.EqualFold(l.unquote(text(i)), name) }
	var hiddenIn []int
	declaresT := false
	for i, w := range words {
		if is(i, table) && text(i+1) != "." && !l.IsAlias(text(i+1)) {
			hiddenIn = append(hiddenIn, w.scopes[len(w.scopes)-1])
		}
		declaresT = declaresT || is(i, "t") && text(i+1) != "." && text(i-1) != "."
	}
	rewritten := slices.Clone(words)
	changed := false
	for i, w := range words {
		hidden := slices.ContainsFunc(w.scopes, func(scope int) bool { return slices.Contains(hiddenIn, scope) })
		switch {
		case is(i, table) && text(i+1) == "." && text(i+3) != "." && text(i+3) != "(" && !hidden && !is(i-1, "from") && !is(i-1, "join"):
			rewritten[i].text = "t"
			changed = true
			if text(i-1) == "." {
				rewritten[i-1].text = ""
				rewritten[i-2].text = ""
			}
		case declaresT && is(i, "t") && text(i-1) != ".":
			// The expression's own t would capture the table's.
			rewritten[i].text = "t_"
		}
	}
	if !changed || strings.EqualFold(table, "t") {
		return expression
	}
	var out strings.Builder
	for i, w := range rewritten {
		out.WriteString(spaced[i] + w.text)
	}
	return out.String()
}

// words also returns the blanks before each.
func (l Lexicon) words(expression string) (words []word, before []string) {
	scopes := []int{0}
	blanks := ""
	for expression != "" {
		size, _ := l.token(expression)
		token := expression[:size]
		expression = expression[size:]
		if strings.TrimSpace(token) == "" {
			blanks += token
			continue
		}
		words = append(words, word{text: token, scopes: scopes})
		before = append(before, blanks)
		blanks = ""
		switch token {
		case "(":
			scopes = append(slices.Clip(scopes), len(words))
		case ")":
			scopes = scopes[:len(scopes)-1]
		}
	}
	return words, before
}

// unquote returns a name as it is meant. A string stays in its quotes.
func (l Lexicon) unquote(token string) string {
	if len(token) < 2 || !l.quotesName(token[0]) {
		return token
	}
	return strings.ReplaceAll(token[1:len(token)-1], token[:1]+token[:1], token[:1])
}

// followsTable are the words that can come after a table with no alias.
var followsTable = strings.Fields(`where join inner left right full cross natural straight_join on using group order having window limit
	offset fetch for union except intersect use force ignore partition indexed not tablesample and or is in like between then else end`)

// IsAlias reports whether the token after a table is another name for it.
func (l Lexicon) IsAlias(token string) bool {
	return token != "" && (l.unquote(token) != token || startsName(token[0]) && !slices.Contains(followsTable, strings.ToLower(token)))
}
