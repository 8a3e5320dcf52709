package source

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Lexicon says where a dialect's strings, quoted names and comments end.
type Lexicon struct {
	// Quotes open a string or a name. [ closes with ], and the others with themselves.
	Quotes string
	// Postgres adds E'…' strings, dollar quoting and nested comments.
	Postgres bool
	// MySQL adds backslash escapes and # comments, and needs a blank after --.
	MySQL bool
	// The next three follow MySQL's sql_mode: ANSI_QUOTES, NO_BACKSLASH_ESCAPES, and the lack of PIPES_AS_CONCAT.
	QuotesNames, NoEscapes, PipesAreOr bool
	// Unsupported has the tokens whose meaning to the server's other clients Tideline's sessions cannot share.
	Unsupported []string
}

var dollarTag = regexp.MustCompile(`^\$([A-Za-z_\x{80}-\x{10FFFF}][\w\x{80}-\x{10FFFF}]*)?\$`)

// Expression returns text in parentheses and without comments, once it is sure that the text cannot leave them.
func (l Lexicon) Expression(text string) (string, error) {
	if strings.ContainsRune(text, 0) {
		return "", errors.New("it holds a NUL character")
	}
	out := []byte("(")
	depth := 0
	for text != "" {
		size, comment := l.token(text)
		if size < 0 {
			return "", errors.New("a quote or a comment is never closed")
		}
		token := text[:size]
		switch {
		case comment:
			token = " "
		case slices.ContainsFunc(l.Unsupported, func(start string) bool { return strings.HasPrefix(text, start) }):
			return "", fmt.Errorf("the server's sql_mode gives %s a meaning that Tideline cannot follow", strings.Join(l.Unsupported, " and "))
		case token == ";":
			return "", errors.New("it holds a semicolon")
		case token == "(":
			depth++
		case token == ")":
			depth--
		}
		if depth < 0 {
			return "", errors.New("it closes a parenthesis that it did not open")
		}
		out = append(out, token...)
		text = text[size:]
	}
	if depth > 0 {
		return "", errors.New("a parenthesis is never closed")
	}
	return string(out) + ")", nil
}

// token measures the first token of text. The size is -1 if it never ends.
func (l Lexicon) token(text string) (size int, comment bool) {
	switch first := text[0]; {
	case strings.HasPrefix(text, "--") && (!l.MySQL || len(text) == 2 || text[2] <= ' '), l.MySQL && first == '#':
		if end := strings.IndexAny(text, "\r\n"); end >= 0 {
			return end, true
		}
		return len(text), true
	case strings.HasPrefix(text, "/*"):
		return l.blockComment(text), true
	case strings.IndexByte(l.Quotes, first) >= 0:
		return quoted(text, 0, l.MySQL && !l.NoEscapes && !l.quotesName(first)), false
	case l.Postgres && (strings.HasPrefix(text, "E'") || strings.HasPrefix(text, "e'")):
		return quoted(text, 1, true), false
	case l.Postgres && first == '$' && dollarTag.MatchString(text):
		tag := dollarTag.FindString(text)
		if end := strings.Index(text[len(tag):], tag); end >= 0 {
			return end + 2*len(tag), false
		}
		return -1, false
	}
	size = 1
	for startsName(text[0]) && size < len(text) && continuesName(text[size]) {
		size++
	}
	return size, false
}

// quotesName reports whether a character opens a quoted name.
func (l Lexicon) quotesName(first byte) bool {
	return strings.IndexByte(l.Quotes, first) >= 0 && first != '\'' && (first != '"' || !l.MySQL || l.QuotesNames)
}

func (l Lexicon) blockComment(text string) int {
	depth := 1
	for i := 2; i+1 < len(text); i++ {
		switch pair := text[i : i+2]; {
		case pair == "*/" && depth == 1:
			return i + 2
		case pair == "*/":
			depth--
			i++
		case pair == "/*" && l.Postgres:
			depth++
			i++
		}
	}
	return -1
}

func quoted(text string, open int, backslashes bool) int {
	closer := text[open]
	if closer == '[' {
		closer = ']'
	}
	for i := open + 1; i < len(text); i++ {
		switch {
		case backslashes && text[i] == '\\':
			i++
		case text[i] == closer && closer != ']' && i+1 < len(text) && text[i+1] == closer:
			i++
		case text[i] == closer:
			return i + 1
		}
	}
	return -1
}

func startsName(b byte) bool { return b == '_' || b >= 0x80 || 'a' <= b|0x20 && b|0x20 <= 'z' }

func continuesName(b byte) bool { return startsName(b) || b == '$' || '0' <= b && b <= '9' }

// And joins conditions, and leaves out those that are empty.
func And(conditions ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(conditions), func(sql string) bool { return sql == "" }), " AND ")
}
