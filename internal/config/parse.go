package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
)

// parse reads YAML or JSON. It returns nil for a file with no content.
func parse(data []byte) (*yaml.Node, error) {
	data, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	// Not all JSON is YAML: tabs and surrogate pairs are not.
	if json.Valid(data) {
		return parseJSON(data)
	}
	var root *yaml.Node
	for documents := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var document yaml.Node
		if err := documents.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil && strings.Contains(err.Error(), "unknown anchor") {
			// The anchor's name may be a password.
			return nil, errors.New("a value starts with * and names no anchor; put it in quotes")
		} else if err != nil {
			return nil, fmt.Errorf("%s; check the quotes, and indent with spaces, not tabs", strings.TrimPrefix(err.Error(), "yaml: "))
		}
		if content := document.Content[0]; !isNull(content) {
			if root != nil {
				return nil, errorAt(content, "a second YAML document starts here; remove the --- line")
			}
			root = content
		}
	}
}

// falseBlank comes with text that was pasted from a web page. YAML would take it for a letter.
var falseBlank = regexp.MustCompile(`^[\s-]*(\w+:)?\x{a0}`)

func toUTF8(data []byte) ([]byte, error) {
	var err error
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[0] != 0 && data[1] == 0:
		data, err = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0:
		data, err = unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	}
	if err != nil || bytes.IndexByte(data, 0) >= 0 {
		return nil, errors.New("the file is not UTF-8 or UTF-16 text; save it as UTF-8")
	}
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d: the text is not UTF-8, and its code page cannot be told; save the file as UTF-8", i+1)
		}
		if falseBlank.Match(line) {
			return nil, fmt.Errorf("line %d: a no-break space stands where a blank should; type a plain one", i+1)
		}
	}
	return bytes.TrimLeft(data, "\ufeff"), nil
}

// parseJSON gives JSON the shape of parsed YAML, so that one decoder serves both.
func parseJSON(data []byte) (*yaml.Node, error) {
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	if err := json.Unmarshal(data, new(json.RawMessage)); err != nil {
		return nil, fmt.Errorf("the text is not JSON: %w", err)
	}
	tokens := json.NewDecoder(bytes.NewReader(data))
	tokens.UseNumber()
	open := []*yaml.Node{{}}
	line := 1
	offset := int64(0)
	for {
		token, err := tokens.Token()
		if err != nil {
			return open[0].Content[0], nil //nolint:nilerr // The text is valid, so this is its end.
		}
		line += bytes.Count(data[offset:tokens.InputOffset()], []byte("\n"))
		offset = tokens.InputOffset()
		node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Line: line}
		parent := open[len(open)-1]
		switch token {
		case json.Delim('}'), json.Delim(']'):
			open = open[:len(open)-1]
			continue
		case json.Delim('{'):
			node.Kind = yaml.MappingNode
			open = append(open, node)
		case json.Delim('['):
			node.Kind = yaml.SequenceNode
			open = append(open, node)
		case nil:
			node.Tag = "!!null"
			node.Style = yaml.TaggedStyle
		default:
			node.Value = fmt.Sprint(token)
		}
		parent.Content = append(parent.Content, node)
	}
}
