package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"

	"github.com/tideline-sync/tideline/internal/policy"
)

// decoder fills structs from parsed nodes, strictly and with line numbers.
type decoder struct {
	// expand replaces ${VARIABLE} and ${file:PATH} inside values. It happens after parsing, so a value is never read as YAML.
	expand bool
	// conceal, if set, gives what stands in the place of each such value. secrets takes those of masks.
	conceal func(reference, value string) string
	secrets policy.Secrets
}

type (
	field    func(*yaml.Node) error
	fieldSet map[string]field
)

type lineError struct {
	line    int
	message string
}

func (e *lineError) Error() string { return fmt.Sprintf("line %d: %s", e.line, e.message) }

func errorAt(node *yaml.Node, format string, args ...any) error {
	return &lineError{node.Line, fmt.Sprintf(format, args...)}
}

// located gives err a line and a key, unless it has them.
func located(node *yaml.Node, key string, err error) error {
	var known *lineError
	if err == nil || errors.As(err, &known) {
		return err
	}
	return errorAt(node, "%s: %v", key, err)
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Tag == "!!null" }

// normal makes cursorColumn, cursor_column and Cursor-Column one key.
func normal(key string) string {
	return strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(strings.TrimSpace(key)))
}

// entries visits a mapping's pairs. Those that a << key merges in come first, so that the others replace them.
func entries(node *yaml.Node, visit func(key, value *yaml.Node) error) error {
	return mergedEntries(node, visit, true)
}

func mergedEntries(node *yaml.Node, visit func(key, value *yaml.Node) error, mayMerge bool) error {
	if node.Kind != yaml.MappingNode {
		return errorAt(node, "expected keys and values here, written as key: value")
	}
	var own [][2]*yaml.Node
	seen := map[string]int{}
	for pair := range slices.Chunk(node.Content, 2) {
		key := pair[0]
		value := resolve(pair[1])
		if first, twice := seen[normal(key.Value)]; twice {
			return errorAt(key, "%q is already set on line %d; keep one", key.Value, first)
		}
		seen[normal(key.Value)] = key.Line
		if key.Tag != "!!merge" || !mayMerge {
			own = append(own, [2]*yaml.Node{key, value})
		} else if err := mergedEntries(value, visit, false); err != nil {
			return err
		}
	}
	for _, pair := range own {
		if err := located(pair[1], pair[0].Value, visit(pair[0], pair[1])); err != nil {
			return err
		}
	}
	return nil
}

// hasKey also finds a key with no value, which mapping passes over.
func hasKey(node *yaml.Node, name string) (found bool) {
	_ = entries(node, func(key, _ *yaml.Node) error { // What is no mapping has no key.
		found = found || normal(key.Value) == normal(name)
		return nil
	})
	return found
}

func (d decoder) mapping(node *yaml.Node, fields fieldSet) error {
	names := slices.Sorted(maps.Keys(fields))
	normals := make([]string, len(names))
	for i, name := range names {
		normals[i] = normal(name)
	}
	return entries(node, func(key, value *yaml.Node) error {
		i := slices.Index(normals, normal(key.Value))
		switch {
		case i < 0 && node.Style == yaml.FlowStyle && isNull(value) && value.Value == "":
			// The text may be the rest of a password.
			return errorAt(key, "a key has no value; between braces, put a blank after each colon, and quotes around a value that has a comma")
		case i < 0:
			return unknownKey(key, names)
		case isNull(value):
			return nil
		default:
			return fields[names[i]](value)
		}
	})
}

func unknownKey(key *yaml.Node, names []string) error {
	// A missing blank after a colon turns a whole URL into a key.
	shown, _, cut := strings.Cut(key.Value, ":")
	if cut {
		return errorAt(key, "unknown key starting %q; put a blank after the colon", shown)
	}
	shown = shown[:min(len(shown), 80)]
	distance := func(name string) int { return levenshtein.ComputeDistance(normal(shown), normal(name)) }
	nearest := slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
	return errorAt(key, "unknown key %q; the nearest known one is %q", shown, nearest)
}

func (d decoder) scalar(set func(string) error) field {
	return func(node *yaml.Node) error {
		if node.Kind != yaml.ScalarNode {
			return errors.New("expected a single value")
		}
		if !d.expand {
			return set(node.Value)
		}
		text, err := expand(node.Value, d.conceal)
		if err != nil {
			return err
		}
		return set(text)
	}
}

func (d decoder) text(target *string) field {
	return d.scalar(func(text string) error {
		*target = text
		return nil
	})
}

func (d decoder) boolean(target *bool) field {
	return d.scalar(func(text string) error {
		word := strings.ToLower(text)
		*target = word == "true" || word == "yes" || word == "on"
		if !*target && word != "false" && word != "no" && word != "off" {
			return fmt.Errorf("%q is not true or false", text)
		}
		return nil
	})
}

// optionalBoolean tells false from unset.
func (d decoder) optionalBoolean(target **bool) field {
	return func(node *yaml.Node) error {
		*target = new(bool)
		return d.boolean(*target)(node)
	}
}

// list takes a list, or one value for a list of one.
func (d decoder) list(target *[]string) field {
	return func(node *yaml.Node) error {
		items := []*yaml.Node{node}
		if node.Kind == yaml.SequenceNode {
			items = node.Content
		}
		*target = make([]string, len(items))
		for i, item := range items {
			if err := d.text(&(*target)[i])(resolve(item)); err != nil {
				return err
			}
		}
		return nil
	}
}

// lists takes a list of what list takes.
func (d decoder) lists(target *[][]string) field {
	return func(node *yaml.Node) error {
		if node.Kind != yaml.SequenceNode {
			return errors.New("expected a list of lists, such as [[a], [b, c]]")
		}
		*target = make([][]string, len(node.Content))
		for i, item := range node.Content {
			if err := d.list(&(*target)[i])(resolve(item)); err != nil {
				return err
			}
			if len((*target)[i]) == 0 {
				return errors.New("an entry is empty; name its columns, or remove it")
			}
		}
		return nil
	}
}
