package config

import (
	"cmp"
	"fmt"
	"strings"
)

// The values of decimals.
const (
	ExactDecimals = "exact"
	RealDecimals  = "real"
)

// Storing holds the settings for how values are stored, which may stand at the top of the file or on a table.
// Zero values are unset.
type Storing struct {
	Decimals     string `json:"decimals,omitempty"`
	DeclareTypes *bool  `json:"declareTypes,omitempty"`
}

// Or fills what s leaves unset from defaults.
func (s Storing) Or(defaults Storing) Storing {
	return Storing{Decimals: cmp.Or(s.Decimals, defaults.Decimals), DeclareTypes: cmp.Or(s.DeclareTypes, defaults.DeclareTypes)}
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
		"decimals": d.scalar(func(text string) error {
			s.Decimals = strings.ToLower(strings.TrimSpace(text))
			if s.Decimals != ExactDecimals && s.Decimals != RealDecimals {
				return fmt.Errorf("%q is neither exact nor real", text)
			}
			return nil
		}),
	}
}
