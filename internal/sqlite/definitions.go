package sqlite

import (
	"regexp"
	"strings"
)

// punctuation matches a parenthesis or a comma, and the opaque text in which those do not count.
var punctuation = regexp.MustCompile(opaque + `|[(),]`)

// Definitions splits a CREATE TABLE statement into the text of each column, in order, and then of each constraint.
func Definitions(createTable string) (definitions []string) {
	depth, start := 0, 0
	for _, at := range punctuation.FindAllStringIndex(createTable, -1) {
		token := createTable[at[0]:at[1]]
		if depth == 1 && (token == "," || token == ")") {
			definitions = append(definitions, strings.TrimLeft(createTable[start:at[0]], " "))
			start = at[1]
		}
		switch token {
		case "(":
			if depth++; depth == 1 {
				start = at[1]
			}
		case ")":
			depth--
		}
	}
	return definitions
}
