package source

import "strings"

// Name is a table's name at its source.
type Name struct {
	// Schema may be empty where it is the default one.
	Schema, Table   string
	InDefaultSchema bool
}

// ParseName reads table or schema.table.
func ParseName(text string) Name {
	if schema, table, qualified := strings.Cut(text, "."); qualified {
		return Name{Schema: schema, Table: table}
	}
	return Name{Table: text, InDefaultSchema: true}
}

// String writes the name as sourceTable takes it.
func (n Name) String() string { return n.joined(".") }

// InReplica is the name under which a pattern brings the table in.
func (n Name) InReplica() string { return n.joined("_") }

func (n Name) joined(separator string) string {
	if n.InDefaultSchema {
		return n.Table
	}
	return n.Schema + separator + n.Table
}

// MayBe reports whether two names can mean one table, given that the default schema is not known.
func (n Name) MayBe(other Name) bool {
	return strings.EqualFold(n.Table, other.Table) && (n.Schema == "" || other.Schema == "" || strings.EqualFold(n.Schema, other.Schema))
}

// Fits reports whether an exclusion means this table. One with no schema holds in every schema.
func (n Name) Fits(exclusion string) bool {
	if Matches(exclusion, n.Table) || Matches(exclusion, n.InReplica()) {
		return true
	}
	schema, table, qualified := strings.Cut(exclusion, ".")
	return qualified && Matches(schema, n.Schema) && Matches(table, n.Table)
}

// Matches ignores letter case. A * in the pattern stands for any text, and no other character is special.
func Matches(pattern, name string) bool {
	parts := strings.Split(strings.ToLower(pattern), "*")
	rest, found := strings.CutPrefix(strings.ToLower(name), parts[0])
	if len(parts) == 1 || !found {
		return found && rest == ""
	}
	for _, part := range parts[1 : len(parts)-1] {
		_, rest, found = strings.Cut(rest, part)
		if !found {
			return false
		}
	}
	return strings.HasSuffix(rest, parts[len(parts)-1])
}
