package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
)

var reference = regexp.MustCompile(`\$?\$\{(?:file:([^-}][^}]*)|([A-Za-z_]\w*)(:-[^}]*)?)\}`)

// expand replaces ${VARIABLE}, ${VARIABLE:-default} and ${file:PATH} in a value. A doubled $ keeps one as it is.
// conceal may be nil.
func expand(value string, conceal func(reference, value string) string) (expanded string, err error) {
	expanded = reference.ReplaceAllStringFunc(value, func(written string) string {
		if strings.HasPrefix(written, "$$") {
			return written[1:]
		}
		match := reference.FindStringSubmatch(written)
		text, failure := lookUp(match[1], match[2], match[3])
		if failure != nil {
			err = failure
		}
		if conceal != nil && failure == nil && text == "" && match[3] == "" {
			err = fmt.Errorf("%s is empty, and an empty salt hides nothing; give it a value, or take it out", written)
		}
		if conceal != nil {
			return conceal(cmp.Or(match[2], "file:"+match[1]), text)
		}
		return text
	})
	return expanded, err
}

func lookUp(path, variable, fallback string) (string, error) {
	if path != "" {
		return ReadValue(path)
	}
	value, isSet := os.LookupEnv(variable)
	switch {
	case value == "" && fallback != "":
		return strings.TrimPrefix(fallback, ":-"), nil
	case !isSet:
		return "", fmt.Errorf("the variable %s is not set; export it, or write the value itself", variable)
	default:
		return value, nil
	}
}

// ReadValue returns a file's text, less its last line end. Its errors hold none of that.
func ReadValue(path string) (string, error) {
	var text []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		text, err = io.ReadAll(io.LimitReader(file, MaxBytes+1))
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("the file %s cannot be read: %w; check its path and permissions", path, errors.Unwrap(err))
	case len(text) > MaxBytes:
		return "", fmt.Errorf("the file %s is over 1 MiB; name one that holds only the value", path)
	}
	value, endsLine := strings.CutSuffix(strings.TrimPrefix(string(text), "\uFEFF"), "\n")
	if endsLine {
		value = strings.TrimSuffix(value, "\r")
	}
	return value, nil
}
