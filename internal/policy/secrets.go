package policy

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// Secrets has what ${…} has put into masks, by the marker that stands for it wherever a mask is stored or shown.
// A marker names the variable or the file, and has enough of a digest to tell when the value changes.
type Secrets map[string]string

var marker = regexp.MustCompile(`\$\{([^}]*)#[0-9a-f]{8}\}`)

// Add returns the marker of a value. reference is a variable's name, or file:PATH.
func (s Secrets) Add(reference, value string) string {
	name := fmt.Sprintf("${%s#%.4x}", reference, sha256.Sum256([]byte(value)))
	s[name] = value
	return name
}

// Missing returns the references of those markers in a mask whose values are not known.
func (s Secrets) Missing(mask string) (references []string) {
	for _, match := range marker.FindAllStringSubmatch(mask, -1) {
		if _, known := s[match[0]]; !known {
			references = append(references, match[1])
		}
	}
	return references
}

// Reveal puts the known values in the place of their markers.
func (s Secrets) Reveal(mask string) string {
	return marker.ReplaceAllStringFunc(mask, func(name string) string {
		if value, known := s[name]; known {
			return value
		}
		return name
	})
}

// Conceal puts markers in the place of the values, the longest first.
func (s Secrets) Conceal(text string) string {
	var pairs []string
	for _, name := range slices.SortedFunc(maps.Keys(s), func(a, b string) int { return cmp.Or(len(s[b])-len(s[a]), strings.Compare(a, b)) }) {
		if s[name] != "" {
			pairs = append(pairs, s[name], name)
		}
	}
	return strings.NewReplacer(pairs...).Replace(text)
}
