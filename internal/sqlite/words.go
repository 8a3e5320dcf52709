package sqlite

import (
	"regexp"
	"strings"
)

// FullTextOptions reads CREATE VIRTUAL TABLE name USING module (..., content = table). Both results are folded.
func FullTextOptions(sql string) (module, content string) {
	statement := Words(sql)
	const moduleAt = 5
	if len(statement) <= moduleAt {
		return "", ""
	}
	for i := moduleAt + 1; i+2 < len(statement); i++ {
		if statement[i] == "content" && statement[i+1] == "=" {
			content = statement[i+2]
		}
	}
	return statement[moduleAt], content
}

// opaque is the pattern of a comment, or a quoted name or string, within which no character is SQL's own.
const opaque = `(?s)--[^\n]*|/\*.*?\*/|'(?:[^']|'')*'|"(?:[^"]|"")*"|` + "`(?:[^`]|``)*`" + `|\[[^\]]*\]`

// token matches opaque text, a bare word, or an equals sign.
var token = regexp.MustCompile(opaque + `|[\w$[:^ascii:]]+|=`)

// Words returns the tokens of SQL, folded and unquoted, without the comments.
func Words(sql string) []string {
	var all []string
	for _, word := range token.FindAllString(Fold(sql), -1) {
		switch first := word[:1]; first {
		case "-", "/":
			continue
		case "[":
			word = word[1 : len(word)-1]
		case "'", `"`, "`":
			word = strings.ReplaceAll(word[1:len(word)-1], first+first, first)
		}
		all = append(all, word)
	}
	return all
}
