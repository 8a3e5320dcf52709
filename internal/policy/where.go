package policy

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// expression makes safe SQL of a user's expression about a table.
func expression(dialect *source.Dialect, table *source.Table, text string) (string, error) {
	sql, err := dialect.Lexicon.Expression(text)
	if err != nil {
		return "", err
	}
	return dialect.Lexicon.OwnNameAsT(sql, table.ShortName()), nil
}

// ErrUnsteady reports a where that picks other rows each time, so that no two queries agree on what is copied.
var ErrUnsteady = errors.New("it gives other rows at each call, as random() does; for a sample, write a condition on the key, such as id % 100 = 0")

var randomFunctions = []string{"random", "rand", "randomblob", "random_normal", "gen_random_uuid", "uuid", "uuidv4", "uuid_generate_v4"}

// Where makes safe SQL of a user's condition on a table's rows. It is empty for a blank one.
func Where(dialect *source.Dialect, table *source.Table, text string) (string, error) {
	if strings.TrimSpace(text) == "" {
		return "", nil
	}
	tokens := dialect.Lexicon.Tokens(text)
	for i, token := range tokens {
		isCalled := i+1 < len(tokens) && tokens[i+1] == "("
		if isCalled && slices.Contains(randomFunctions, token) || token == "tablesample" && !slices.Contains(tokens, "repeatable") {
			return "", ErrUnsteady
		}
	}
	return expression(dialect, table, text)
}

// onlyOfTime reports whether a where names no column but dates and times, and so cannot tell one tenant from another.
func onlyOfTime(dialect *source.Dialect, table *source.Table, where string) bool {
	namesTime := false
	for _, reference := range dialect.Lexicon.References(where) {
		column := columnOf(table, reference.Name)
		isTime := column.Format.Kind == source.Time || column.Format.Kind == source.ZonedTime || timeType.MatchString(column.Type)
		if reference.InSubquery || column.Name != "" && !isTime {
			return false
		}
		namesTime = namesTime || isTime
	}
	return namesTime
}

var (
	timeType = regexp.MustCompile(`(?i)^(date|time)`)
	// clock finds what gives one value within a query, and another later.
	clock = regexp.MustCompile(`(?i)\b(current_(date|time|timestamp)|localtime(stamp)?|utc_(date|time|timestamp))\b|'(now|today|tomorrow|yesterday)'|` +
		`\b(now|curdate|curtime|sysdate|\w+_timestamp|timeofday|unixepoch|julianday|date|time|datetime)\s*\(\s*\d?\s*\)`)
	beyondRow = regexp.MustCompile(`\b(select|table|current_\w+|localtime\w*|utc_\w+|now|today|tomorrow|yesterday)\b|\bin\s+[^\s(]`)
	call      = regexp.MustCompile("([\\w\"`.]+)\\s*\\(")
	// harmless are the words before a parenthesis that are known to look at nothing but their arguments.
	harmless = regexp.MustCompile(`^(and|or|not|in|any|all|when|then|else|cast|coalesce|nullif|ifnull|lower|upper|length|abs|mod|trim|round|` +
		`concat|concat_ws|left|right|substr|substring|replace|repeat|lpad|rpad|split_part|md5|sha2|sha256|encode|hex|date|date_trunc|year|makedate)$`)
)

// DependsOnlyOnRow reports whether an expression can change its value only by a write to its row. It errs towards no.
func DependsOnlyOnRow(sql string) bool {
	sql = strings.ToLower(sql)
	for _, match := range call.FindAllStringSubmatch(sql, -1) {
		if !harmless.MatchString(match[1]) {
			return false
		}
	}
	return !beyondRow.MatchString(sql) && !clock.MatchString(sql)
}
