package policy

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

// SteadyRemedy is the way out for a mask that gives a row more than one value.
const SteadyRemedy = "write SQL that gives one value for each row, such as a hash of its key"

// WrongRule is the error for a mask, an exclusion or a where that cannot be applied.
func WrongRule(remedy, format string, args ...any) error {
	return &source.PermanentError{Cause: fmt.Sprintf(format, args...), Remedy: remedy, Code: source.WrongRule}
}

// MaskSQL makes safe SQL of the mask of a column. Where that names another masked column, it gets the masked value.
func (r Rules) MaskSQL(dialect *source.Dialect, table *source.Table, column, mask string) (string, error) {
	return masking{r, dialect, table}.write(mask, []string{column})
}

// CheckItself refuses a mask that looks like a column's own name, where the source would take it for a string.
func (r Rule) CheckItself(dialect *source.Dialect, column string) error {
	sql, err := dialect.Lexicon.Expression(r.Itself)
	if r.Itself == "" || err == nil && len(dialect.Lexicon.References(sql)) > 0 {
		return nil
	}
	return WrongRule("write a string in single quotes, or the column as "+dialect.Quote(column), "the mask of %q could be the column itself, or a string", column)
}

type masking struct {
	Rules
	dialect *source.Dialect
	table   *source.Table
}

// write takes the columns whose masks have led to this one, and last its own.
func (m masking) write(mask string, chain []string) (string, error) {
	column := chain[len(chain)-1]
	if missing := m.Secrets.Missing(mask); len(missing) > 0 {
		return "", WrongRule("run Tideline with its config file", "the mask of %q needs ${%s}, which is not set or has changed", column, missing[0])
	}
	sql, err := expression(m.dialect, m.table, m.Secrets.Reveal(mask))
	switch {
	case err != nil:
		return "", WrongRule("write one SQL expression", "the mask of %q cannot be used: %v", column, err)
	case clock.MatchString(sql):
		return "", WrongRule(SteadyRemedy, "the mask of %q depends on the time", column)
	case m.dialect.Lexicon.PipesAreOr && strings.Contains(strings.Join(withoutStrings(m.dialect.Lexicon.Tokens(sql)), ""), "||"):
		return "", WrongRule("write CONCAT(a, b) to join text, or else OR", "the mask of %q has ||, which this server takes for OR", column)
	}
	if table := m.wholeRowInSubquery(sql); table != "" {
		return "", WrongRule("name the columns that it needs", "the mask of %q would read the real value of every column of %q", column, table)
	}
	references := m.dialect.Lexicon.References(sql)
	for _, reference := range slices.Backward(references) {
		other, err := m.restrictedInput(reference, references, column)
		if err == nil && slices.Contains(chain, other.Name) {
			err = fmt.Errorf("%q, whose mask reads it in turn", other.Name)
		}
		if err != nil {
			return "", WrongRule("write it over columns that are not restricted, such as the key", "the mask of %q would read the real value of %v", column, err)
		}
		if other.Name == "" {
			continue
		}
		inner, err := m.write(m.direct(m.table.Name, other.Name).Mask, append(slices.Clip(chain), other.Name))
		if err != nil {
			return "", err
		}
		sql = sql[:reference.Start] + "(" + m.dialect.Mask(other, inner) + ")" + sql[reference.End:]
	}
	return sql, nil
}

// wholeRowInSubquery names a table with restricted columns that follows FROM or JOIN, and whose name or alias then stands alone.
func (m masking) wholeRowInSubquery(sql string) string {
	tokens := append(m.dialect.Lexicon.Tokens(sql), "", "")
	for i, token := range tokens[:len(tokens)-2] {
		isRestricted := func(c ColumnRef) bool { return source.ParseName(c.Table).Fits(token) }
		if i == 0 || token == "*" || !slices.Contains([]string{"from", "join", ".", ","}, tokens[i-1]) || !slices.ContainsFunc(slices.Collect(maps.Keys(m.Restricted.Columns)), isRestricted) {
			continue
		}
		alias := i + 1
		if tokens[alias] == "as" {
			alias++
		}
		for j := 1; j < len(tokens)-2; j++ {
			isAlone := tokens[j-1] != "." && tokens[j+1] != "." && tokens[j-1] != "from" && tokens[j-1] != "join"
			if isAlone && j != i && j != alias && (tokens[j] == token || tokens[j] == tokens[alias] && m.dialect.Lexicon.IsAlias(tokens[alias])) {
				return token
			}
		}
	}
	return ""
}

// restrictedInput returns the other masked column that a reference names, if it does. It fails for a reference that may
// read a restricted value, and that a mask cannot stand in for.
func (m masking) restrictedInput(reference source.Reference, all []source.Reference, own string) (source.Column, error) {
	isRestricted := func(c source.Column) bool {
		return c.Name != "" && c.Name != own && m.direct(m.table.Name, c.Name).Restricts()
	}
	column := columnOf(m.table, reference.Name)
	ofOwnRow := reference.Qualifier == "t" && !slices.ContainsFunc(all, func(other source.Reference) bool { return other.Name == "t" })
	if reference.InSubquery && !ofOwnRow {
		for restricted := range m.Restricted.Columns {
			isItsTable := func(other source.Reference) bool {
				return other.InSubquery && source.ParseName(restricted.Table).Fits(other.Name)
			}
			if (strings.EqualFold(reference.Name, restricted.Column) || reference.Name == "*") && slices.ContainsFunc(all, isItsTable) {
				return source.Column{}, fmt.Errorf("%q of another row, in a subquery", reference.Name)
			}
		}
	}
	namesRow := reference.Qualifier == "" && !reference.InSubquery && (reference.Name == "t" || strings.EqualFold(reference.Name, m.table.ShortName()))
	switch {
	case column.Name == "" && (namesRow || ofOwnRow) && slices.ContainsFunc(m.table.Columns, isRestricted):
		return source.Column{}, errors.New("every column of its row")
	case !isRestricted(column) || reference.InSubquery && reference.Qualifier != "" && !ofOwnRow:
		return source.Column{}, nil
	case reference.InSubquery && !ofOwnRow:
		return source.Column{}, fmt.Errorf("%q, in a subquery", column.Name)
	case m.direct(m.table.Name, column.Name).Withholds():
		return source.Column{}, fmt.Errorf("%q, which stays out", column.Name)
	}
	return column, nil
}

// plainLexicon reads masks where their source is not at hand.
var plainLexicon = source.Lexicon{Quotes: "'\"`"}

func withoutStrings(tokens []string) []string {
	return slices.DeleteFunc(tokens, func(token string) bool { return len(token) > 1 && strings.ContainsAny(token[:1], `'"`) })
}

// sameMeaning reports whether two masks differ only in how they are written.
func sameMeaning(a, b string) bool {
	tokens := plainLexicon.Tokens(a)
	return a == b || tokens != nil && slices.Equal(tokens, plainLexicon.Tokens(b))
}

// namesOnly reports whether a mask is nothing but a column's name.
func namesOnly(mask, column string) bool {
	tokens := plainLexicon.Tokens(mask)
	if len(tokens) == 3 && tokens[1] == "." {
		tokens = tokens[2:]
	}
	isConstant := slices.Contains([]string{"null", "true", "false"}, strings.ToLower(strings.TrimSpace(mask))) || strings.Trim(mask, "0123456789") == ""
	return !isConstant && slices.Equal(tokens, []string{strings.ToLower(column)})
}
