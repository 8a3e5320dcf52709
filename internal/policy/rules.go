package policy

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/tideline-sync/tideline/internal/source"
)

// Rules is all that bears on the columns of one table.
type Rules struct {
	// DestTable and SourceTable are the definition's names for the table. An entry may use either, or the source's own.
	DestTable, SourceTable string
	Exclude                []string
	Mask                   map[string]string
	// Listed has the table's columns, if its definition lists them.
	Listed []string
	// AllEntries holds the entries that restrict a column, of every table.
	AllEntries []string
	Secrets    Secrets
	Seen       Seen
	Restricted Restricted
}

// Rule is what holds for one column. The zero value lets it be copied.
type Rule struct {
	// Entry is that of excludeColumns or mask which restricts the column.
	Entry string
	// Mask is the SQL that takes the column's place. Inputs stands for the rules of the other restricted columns that it names.
	Mask, Inputs string
	// Like names a restricted column whose data this one may have.
	Like string
	// Itself is a mask that is only the column's name, and so lets it in.
	Itself string
	// Reworded is set by ForStored if the stored values have come from other SQL with the same meaning.
	Reworded bool
}

// Restricts reports whether the column's own values must stay at the source.
func (r Rule) Restricts() bool { return r.Entry != "" || r.Like != "" }

// Withholds reports whether the column stays out altogether.
func (r Rule) Withholds() bool { return r.Restricts() && r.Mask == "" }

// WithholdsStored is Withholds for values that have come from a mask, or from none. Masked ones may stay in a column that no entry names.
func (r Rule) WithholdsStored(mask string) bool {
	return r.Withholds() && (r.Entry != "" || mask == "")
}

// For returns the rule of a column. table is the source's own name for the table.
func (r Rules) For(table, column string) Rule {
	rule := r.direct(table, column)
	if rule.Mask == "" {
		return rule
	}
	var inputs []string
	words := plainLexicon.Tokens(rule.Mask)
	for _, other := range r.Seen.Columns {
		if other.Name != column && slices.Contains(words, strings.ToLower(other.Name)) && r.direct(table, other.Name).Restricts() {
			inputs = append(append(inputs, other.Name), plainLexicon.Tokens(r.direct(table, other.Name).Mask)...)
		}
	}
	if inputs != nil {
		rule.Inputs = Hash(inputs...)
	}
	return rule
}

// ForStored is For, for a column whose stored values have come from a mask, or from none.
func (r Rules) ForStored(table, column, mask string) Rule {
	rule := r.For(table, column)
	rule.Reworded = mask != "" && rule.Mask != "" && mask != rule.Mask && sameMeaning(r.Secrets.Reveal(mask), r.Secrets.Reveal(rule.Mask))
	return rule
}

// direct is For without Inputs.
func (r Rules) direct(table, column string) Rule {
	means := func(entry string) bool { return r.Means(entry, table, column) }
	if at := slices.IndexFunc(r.Exclude, means); at >= 0 {
		return Rule{Entry: r.Exclude[at]}
	}
	if entry := narrowest(r.Mask, means); entry != "" && namesOnly(r.Mask[entry], column) {
		return Rule{Itself: r.Mask[entry]}
	} else if entry != "" {
		return Rule{Entry: entry, Mask: r.Mask[entry]}
	}
	if slices.ContainsFunc(r.Listed, func(name string) bool { return strings.EqualFold(name, column) }) {
		return Rule{}
	}
	if like := r.Seen.Suspected[column]; like != "" && r.restrictsName(like) {
		return Rule{Like: like}
	}
	// A file that Tideline has written, such as an export, has a decimal's digits beside it.
	if rounded, isExact := strings.CutSuffix(column, source.ExactSuffix); isExact && r.direct(table, rounded).Restricts() {
		return Rule{Like: rounded}
	}
	return Rule{}
}

// origin names the column that an entry restricts, and whose data the given one has. It is empty for an unrestricted column.
func (r Rules) origin(table, column string) string {
	if rule := r.direct(table, column); rule.Restricts() {
		return cmp.Or(rule.Like, column)
	}
	return ""
}

// narrowest returns, of the keys that fit, the one with fewest *, and then the longest. It is empty if none fits.
func narrowest(entries map[string]string, fits func(string) bool) (best string) {
	for entry := range entries {
		order := cmp.Or(strings.Count(entry, "*")-strings.Count(best, "*"), len(best)-len(entry), strings.Compare(entry, best))
		if (best == "" || order < 0) && fits(entry) {
			best = entry
		}
	}
	return best
}

// Means reports whether an entry names a column. It tries each dot as the one in table.column, since a name may hold one.
func (r Rules) Means(entry, table, column string) bool {
	for i, c := range entry {
		if c != '.' || !source.Matches(entry[i+1:], column) {
			continue
		}
		named := entry[:i]
		if source.Matches(named, r.DestTable) || source.Matches(named, r.SourceTable) || source.ParseName(table).Fits(named) {
			return true
		}
	}
	return source.Matches(entry, column)
}

// Entries lists the table's entries that restrict a column.
func (r Rules) Entries() []string {
	masks := slices.DeleteFunc(slices.Sorted(maps.Keys(r.Mask)), func(entry string) bool { return namesOnly(r.Mask[entry], columnPart(entry)) })
	return slices.Concat(r.Exclude, masks)
}

// Matches reports whether an entry holds for the table, and names a column that it was seen to have.
func (r Rules) Matches(entry string) bool {
	applies := slices.Contains(r.Exclude, entry) || r.Mask[entry] != ""
	return applies && slices.ContainsFunc(r.Seen.Columns, func(c SeenColumn) bool { return r.Means(entry, r.Seen.Table, c.Name) })
}

// restrictsName reports whether any table's entry names a column so.
func (r Rules) restrictsName(column string) bool {
	names := func(entry string) bool { return source.Matches(columnPart(entry), column) }
	return slices.ContainsFunc(r.AllEntries, names) || slices.ContainsFunc(r.Restricted.Entries, names)
}

// Any reports whether the replica has any exclusion or mask.
func (r Rules) Any() bool { return len(r.AllEntries)+len(r.Mask)+len(r.Restricted.Entries) > 0 }

func columnPart(entry string) string { return entry[strings.LastIndex(entry, ".")+1:] }

// Hash stands for some texts in what is stored.
func Hash(parts ...string) string {
	return strconv.FormatUint(xxh3.HashString(strings.Join(parts, "\x00")), 36)
}
