package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// The values of decimals.
const (
	ExactDecimals = "exact"
	RealDecimals  = "real"
)

// The values of reader.
const (
	Django     = "django"
	Rails      = "rails"
	SQLAlchemy = "sqlalchemy"
)

// Storing holds the settings for how values are stored, which may stand at the top of the file or on a table.
// Zero values are unset.
type Storing struct {
	Decimals     string `json:"decimals,omitempty"`
	DeclareTypes *bool  `json:"declareTypes,omitempty"`
	Reader       string `json:"reader,omitempty"`
}

// Or fills what s leaves unset from defaults.
func (s Storing) Or(defaults Storing) Storing {
	return Storing{
		Decimals:     cmp.Or(s.Decimals, defaults.Decimals),
		DeclareTypes: cmp.Or(s.DeclareTypes, defaults.DeclareTypes),
		Reader:       cmp.Or(s.Reader, defaults.Reader),
	}
}

// DeclaresTypes reports whether columns get the types that the source declares. byDefault holds if the config does not say.
func (s Storing) DeclaresTypes(byDefault bool) bool {
	if s.DeclareTypes == nil {
		return byDefault
	}
	return *s.DeclareTypes
}

func (d decoder) storingFields(s *Storing) fieldSet {
	return fieldSet{
		"declareTypes": d.optionalBoolean(&s.DeclareTypes),
		"decimals":     d.oneOf(&s.Decimals, RealDecimals, ExactDecimals),
		"reader":       d.oneOf(&s.Reader, Django, Rails, SQLAlchemy),
	}
}

// oneOf takes a word in any letter case.
func (d decoder) oneOf(into *string, words ...string) field {
	return d.scalar(func(text string) error {
		*into = strings.ToLower(strings.TrimSpace(text))
		if !slices.Contains(words, *into) {
			return fmt.Errorf("%q is not one of %s", text, strings.Join(words, ", "))
		}
		return nil
	})
}
