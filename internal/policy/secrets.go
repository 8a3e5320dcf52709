package policy

import (
	"crypto/sha256"
	"fmt"
	"regexp"
)

// Secrets has what ${…} has put into masks, by a short digest. Wherever a mask is stored or shown, a marker stands for the
// value: the name of its variable or file, and that digest. So a new value is a new mask, and a new name for it is not.
type Secrets map[string]string

var marker = regexp.MustCompile(`\$\{([^}]*)#([0-9a-f]{8})\}`)

// Add returns the marker of a value. reference is a variable's name, or file:PATH.
func (s Secrets) Add(reference, value string) string {
	digest := fmt.Sprintf("%.4x", sha256.Sum256([]byte(value)))
	s[digest] = value
	return "${" + reference + "#" + digest + "}"
}

// Missing returns the references of those markers in a mask whose values are not known.
func (s Secrets) Missing(mask string) (references []string) {
	for _, match := range marker.FindAllStringSubmatch(mask, -1) {
		if _, known := s[match[2]]; !known {
			references = append(references, match[1])
		}
	}
	return references
}

// Reveal puts the known values in the place of their markers.
func (s Secrets) Reveal(mask string) string {
	return marker.ReplaceAllStringFunc(mask, func(written string) string {
		if value, known := s[marker.FindStringSubmatch(written)[2]]; known {
			return value
		}
		return written
	})
}
