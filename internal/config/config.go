// Package config reads and checks the configuration file and table definitions.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Limits on what one replica is asked to do.
const (
	MaxBytes   = 1 << 20
	MaxTables  = 2000
	MaxColumns = 2000
)

// DefaultConnections is the most connections to one source, unless the file says otherwise.
const DefaultConnections = 8

// DefaultFile is read when no file is named, if it exists.
const DefaultFile = "tideline.yaml"

// Error is a mistake in the configuration or in a call, as opposed to a failure of the source or the replica.
type Error struct{ message string }

func (e *Error) Error() string { return e.message }

// Errorf makes an Error.
func Errorf(format string, args ...any) error { return &Error{fmt.Sprintf(format, args...)} }

// IsError reports whether err is or wraps an Error.
func IsError(err error) bool {
	var mistake *Error
	return errors.As(err, &mistake)
}

// Config is a replica's configuration.
type Config struct {
	// FromFile is false if flags alone made the configuration. HasFile is also set beside a file that is empty.
	FromFile, HasFile bool
	SourceID          string
	// Sources holds a lone source under SourceID.
	Sources    map[string]Source
	PathPrefix string
	// Connections is the most that one source gets.
	Connections int
	Defaults    Timing
	Settings
	// Tables holds the entries that name one table. It is nil when there is no list, which means every table of the source.
	Tables []Table
	// Hooks maps events such as onSync to URLs, which are secrets.
	Hooks map[string]string
	// Warnings point at what is allowed, and probably not meant.
	Warnings []string

	// onlyNamed is set when flags name the tables, so that patterns bring in no others.
	onlyNamed bool
	// entries is Tables as the file has it.
	entries     []Table
	allEntries  []string
	columnRules []ColumnRule
	secrets     policy.Secrets
	// flagged holds those of ExcludeColumns that only a flag has brought.
	flagged []string
}

// Overrides are what the command line says.
type Overrides struct {
	Source string
	// Tables replaces the file's list. A name that the file defines keeps that definition.
	Tables []string
	// Exclude and ExcludeColumns add to the file's.
	Exclude, ExcludeColumns []string
	// Consistent and Publication, if set, replace the keys at the top of the file.
	Consistent  *bool
	Publication string
}

// Empty returns the defaults, with no source: enough to read a replica.
func Empty() *Config {
	return &Config{
		SourceID:    "default",
		PathPrefix:  "/replicate",
		Connections: DefaultConnections,
		Sources:     map[string]Source{},
		Hooks:       map[string]string{},
		secrets:     policy.Secrets{},
	}
}

// Load reads the file at path, if path is not empty, and applies the overrides.
func Load(path string, overrides Overrides) (*Config, error) {
	c := Empty()
	c.HasFile = path != ""
	if path != "" {
		if err := c.readFile(path, overrides.Source != ""); err != nil {
			return nil, Errorf("%s: %v", path, err)
		}
	}
	if overrides.Source != "" {
		source, err := ParseSource(overrides.Source)
		if err != nil {
			return nil, Errorf("--source: %v", err)
		}
		if len(c.Sources) > 1 {
			return nil, Errorf("--source cannot stand in for the several sources of %s; change the file instead", path)
		}
		name := c.SourceID
		for name = range c.Sources {
			break
		}
		c.Sources[name] = source
	}
	if len(overrides.Tables) > 0 {
		c.Tables = c.choose(overrides.Tables)
		c.onlyNamed = true
	}
	c.Consistent = cmp.Or(overrides.Consistent, c.Consistent)
	c.Publication = cmp.Or(overrides.Publication, c.Publication)
	c.addExclusions(overrides.Exclude, overrides.ExcludeColumns)
	c.gatherEntries()
	if len(c.Sources) == 0 {
		return nil, noSourceError(cmp.Or(path, DefaultFile))
	}
	if c.Tables == nil && len(c.Sources) > 1 {
		return nil, Errorf("there are several sources and no tables; list the tables, each with source: NAME")
	}
	for _, pattern := range c.Patterns {
		if _, err := c.SourceName(Table(pattern)); err != nil {
			return nil, err
		}
	}
	if c.Tables != nil && len(c.Tables)+len(c.Patterns) == 0 {
		c.Warnings = append(c.Warnings, `tables is empty, so only tables from tideline add are copied; write "*" there for every table`)
	}
	return c, cmp.Or(c.checkSubsets(), c.CheckTables(c.Tables))
}

// LoadRules reads a file only for what it keeps out of a replica, and so needs no source.
func LoadRules(path string, excludeColumns []string) (*Config, error) {
	c := Empty()
	var err error
	if path != "" {
		err = c.readFile(path, true)
	}
	if err != nil {
		c = Empty()
	}
	c.addExclusions(nil, excludeColumns)
	c.gatherEntries()
	return c, err
}

func (c *Config) choose(names []string) []Table {
	var chosen []Table
	for _, name := range names {
		table := c.defineByName(name)
		// The source's name for a table that has another here means that one, since a second copy would lack its filters.
		for _, means := range []func(Table) bool{
			func(t Table) bool { return source.ParseName(t.SourceTable).MayBe(source.ParseName(name)) },
			func(t Table) bool { return sqlite.Fold(t.DestTable) == sqlite.Fold(name) },
		} {
			if i := slices.IndexFunc(c.Tables, means); i >= 0 {
				table = c.Tables[i]
			}
		}
		if !slices.ContainsFunc(chosen, func(t Table) bool { return t.DestTable == table.DestTable }) {
			chosen = append(chosen, table)
		}
	}
	return chosen
}

// SourceName names the source that a table reads.
func (c *Config) SourceName(table Table) (string, error) {
	names := slices.Sorted(maps.Keys(c.Sources))
	switch {
	case table.Source == "" && len(names) == 1:
		return names[0], nil
	case slices.Contains(names, table.Source):
		return table.Source, nil
	case table.Source == "":
		return "", Errorf("table %q does not say which source it reads; set source to one of %q", table.DestTable, names)
	default:
		// The value is not repeated, as it may be a URL with a password.
		return "", Errorf("table %q reads a source that is not configured; set source to the name of one of %q, never a URL",
			table.DestTable, names)
	}
}

func (c *Config) readFile(path string, sourceOverridden bool) error {
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("cannot open the config file: %w; check the path", errors.Unwrap(err))
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return fmt.Errorf("cannot read the config file: %w", errors.Unwrap(err))
	}
	if len(data) > MaxBytes {
		return errors.New("the config file is over the limit of 1 MiB; add further tables through the API")
	}
	root, err := parse(data)
	// An empty file, as a failed template leaves, must not lift the rules on record.
	if err != nil || root == nil || root.Kind == yaml.MappingNode && len(root.Content) == 0 {
		return err
	}
	c.FromFile = true
	if err := c.decode(decoder{expand: true, secrets: c.secrets}, root, sourceOverridden); err != nil {
		return err
	}
	c.inheritMasks()
	c.entries = c.Tables
	c.noteMistakes()
	return nil
}

var pathPrefix = regexp.MustCompile(`^(/[\w~-][\w.~-]*)+$`)

// ownPaths are the routes that stand beside the prefix.
var ownPaths = []string{"query", "socket", "healthz", "readyz", "metrics", "openapi.yaml", "dashboard"}

func (c *Config) decode(d decoder, root *yaml.Node, sourceOverridden bool) error {
	var lone *Source
	fields := d.timingFields(&c.Defaults)
	maps.Copy(fields, d.storingFields(&c.Storing))
	maps.Copy(fields, fieldSet{
		"sourceId":         d.text(&c.SourceID),
		"pathPrefix":       d.text(&c.PathPrefix),
		"connections":      d.scalar(c.setConnections),
		"exclude":          d.list(&c.Exclude),
		"consistent":       d.optionalBoolean(&c.Consistent),
		"publication":      d.text(&c.Publication),
		"excludeColumns":   d.list(&c.ExcludeColumns),
		"mask":             d.masks(&c.Mask),
		"subset":           d.subset(&c.Subset, true),
		"tenants":          d.subset(&c.Tenants, false),
		"allowRowSecurity": d.optionalBoolean(&c.AllowRowSecurity),
		"source": func(node *yaml.Node) error {
			lone = &Source{}
			if sourceOverridden {
				return nil
			}
			return d.source(node, lone)
		},
		"sources": func(node *yaml.Node) error {
			return entries(node, func(key, value *yaml.Node) error {
				var source Source
				err := d.source(value, &source)
				c.Sources[key.Value] = source
				return err
			})
		},
		"tables": func(node *yaml.Node) error { return c.decodeTables(d, node) },
		"hooks":  func(node *yaml.Node) error { return d.hooks(node, c.Hooks) },
	})
	if err := d.mapping(root, fields); err != nil {
		return err
	}
	if c.Subset == nil && hasKey(root, "subset") {
		return errors.New("subset is empty; give it a table and a where, or remove the key")
	}
	if c.Tenants == nil && hasKey(root, "tenants") {
		return errors.New("tenants is empty; give it a table, or remove the key")
	}
	if lone != nil {
		if len(c.Sources) > 0 {
			return errors.New("both source and sources are set; keep one")
		}
		c.Sources[c.SourceID] = *lone
	}
	c.PathPrefix = "/" + strings.Trim(c.PathPrefix, "/")
	if !pathPrefix.MatchString(c.PathPrefix) || slices.Contains(ownPaths, strings.Split(c.PathPrefix, "/")[1]) {
		return fmt.Errorf("pathPrefix %q cannot be used; choose a plain path such as /replicate, outside %q", c.PathPrefix, ownPaths)
	}
	return c.Defaults.check()
}

func (c *Config) setConnections(text string) error {
	count, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || count < 1 || count > 1000 {
		return fmt.Errorf("%q is not a number of connections; write a whole number from 1 to 1000", text)
	}
	c.Connections = count
	return nil
}

// decodeTables sorts the entries into tables and patterns.
func (c *Config) decodeTables(d decoder, node *yaml.Node) error {
	if node.Kind != yaml.SequenceNode {
		return errorAt(node, "tables must be a list; start each entry with a dash")
	}
	c.Tables = []Table{}
	c.Patterns = nil
	for _, entry := range node.Content {
		var table Table
		if err := d.table(resolve(entry), &table); err != nil {
			return err
		}
		if table.Columns != nil && len(table.Columns) == 0 {
			c.Warnings = append(c.Warnings, fmt.Sprintf("table %q: columns is empty, so every column is copied; "+
				"list the ones that you want, or remove the key", table.DestTable))
		}
		if table.isPattern() {
			c.Patterns = append(c.Patterns, Pattern(table))
		} else {
			c.Tables = append(c.Tables, table)
		}
	}
	return nil
}

func (d decoder) hooks(node *yaml.Node, hooks map[string]string) error {
	fields := fieldSet{}
	for _, event := range []string{"onStart", "onStop", "onSync", "onError", "onRecover"} {
		fields[event] = d.scalar(func(text string) error {
			if u, err := url.Parse(text); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
				return errors.New("it must be an http:// or https:// URL")
			}
			hooks[event] = text
			return nil
		})
	}
	return d.mapping(node, fields)
}
