package source

import (
	"slices"
	"strings"
)

// Reference is a word of an expression that may name a column or a table.
type Reference struct {
	// Qualifier is what stands before its dot, if anything does. Name is * for all of that table's columns.
	Qualifier, Name string
	InSubquery      bool
	// Start and End are its place in the expression, with the qualifier.
	Start, End int
}

// References lists those of a result of Expression. It leaves out the names of functions and types, but not keywords.
func (l Lexicon) References(expression string) (references []Reference) {
	words, blanks := l.words(expression)
	text := func(i int) string {
		if i < 0 || i >= len(words) {
			return ""
		}
		return strings.ToLower(words[i].text)
	}
	opensSubquery := func(first int) bool { return slices.Contains([]string{"select", "with", "table"}, text(first)) }
	starts := make([]int, len(words))
	end := 0
	for i, w := range words {
		starts[i] = end + len(blanks[i])
		end = starts[i] + len(w.text)
		isName := l.quotesName(w.text[0]) || startsName(w.text[0]) && !strings.HasSuffix(w.text, "'") || w.text == "*" && text(i-1) == "."
		isType := text(i-1) == "as" || text(i-1) == ":" && text(i-2) == ":"
		if !isName || isType || text(i+1) == "(" || text(i+1) == "." {
			continue
		}
		reference := Reference{Name: l.unquote(w.text), InSubquery: slices.ContainsFunc(w.scopes, opensSubquery), Start: starts[i], End: end}
		if text(i-1) == "." {
			reference.Qualifier = l.unquote(words[i-2].text)
			reference.Start = starts[i-2]
		}
		references = append(references, reference)
	}
	return references
}

// Tokens returns what is left of SQL without its blanks and comments, the quotes and the letter case of its names, and
// any parentheses around it all. It is nil for text that is no expression.
func (l Lexicon) Tokens(text string) (tokens []string) {
	expression, err := l.Expression(text)
	if err != nil {
		return nil
	}
	words, _ := l.words(expression)
	for depth := 1; len(words) > 2 && words[0].text == "(" && !slices.ContainsFunc(words[1:], func(w word) bool { return len(w.scopes) <= depth }); depth++ {
		words = words[1 : len(words)-1]
	}
	for _, w := range words {
		if strings.HasSuffix(w.text, "'") {
			tokens = append(tokens, w.text)
		} else {
			tokens = append(tokens, strings.ToLower(l.unquote(w.text)))
		}
	}
	return tokens
}
