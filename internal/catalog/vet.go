package catalog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/connect"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// A misspelt mask or subset would let through what it was meant to stop. So no table is read until a survey has vetted
// each new one against the source.

var errUnvetted = errors.New("its mask or subset is yet to be checked against the source; if that lasts, the warnings in status say why")

// rulesToVet names them as the replica's record does.
func rulesToVet(c *config.Config) []string {
	if c.Subset == nil {
		return c.AllMasks()
	}
	return append(c.AllMasks(), subsetRule(c.Subset))
}

func subsetRule(s *config.Subset) string { return fmt.Sprintf("subset %s %q", s.ID(), s.Whole) }

func unvetted(rules, vetted []string) []string {
	return slices.DeleteFunc(slices.Clone(rules), func(rule string) bool { return slices.Contains(vetted, rule) })
}

// Past is what a replica has on record.
type Past struct {
	Tables []replica.Table
	Vetted []string
}

// Vet holds the rules against the sources. It fails with a config.Error for a new rule that matches nothing. A source that
// is away becomes one of the survey's Failures.
func (s *Survey) Vet(ctx context.Context, c *config.Config, links connect.Links, past Past) error {
	v := &vetting{Survey: s, config: c, links: links, past: past, described: map[[2]string]*source.Table{}}
	v.records = map[string]replica.Table{}
	for _, t := range past.Tables {
		v.records[sqlite.Fold(t.Name())] = t
	}
	err := v.masks(ctx)
	if err == nil {
		err = v.subset(ctx)
	}
	v.publications(ctx)
	var away sourceAway
	if errors.As(err, &away) {
		s.Failures[away.name] = away.error
		return nil
	}
	s.vetted = err == nil && len(s.Failures) == 0
	return err
}

type vetting struct {
	*Survey
	config *config.Config
	links  connect.Links
	past   Past
	// records are by folded name.
	records map[string]replica.Table
	// described is by source and name. It holds nil for a table that cannot be described.
	described map[[2]string]*source.Table
}

type sourceAway struct {
	name string
	error
}

// describe returns nil for a table that the source lacks or refuses, which that table's own pass reports.
func (v *vetting) describe(ctx context.Context, sourceName, name string) (*source.Table, error) {
	if table, known := v.described[[2]string{sourceName, name}]; known {
		return table, nil
	}
	if err := v.Failures[sourceName]; err != nil {
		return nil, sourceAway{sourceName, err}
	}
	link := v.links[sourceName]
	table, err := link.Describe(ctx, name)
	if connect.IsLasting(err) && !source.IsAbsent(err) {
		// A login that is refused says nothing about the table.
		_, err = listFor(ctx, link, nil)
	}
	if err != nil && !source.IsAbsent(err) {
		return nil, sourceAway{sourceName, err}
	}
	v.described[[2]string{sourceName, name}] = table
	return table, nil
}

// definitions lists what the tables will be defined as: the file's entries, those found, and those on record.
func (v *vetting) definitions() (all []config.Table) {
	onRecord := maps.Clone(v.records)
	for _, definition := range slices.Concat(v.config.Tables, v.Tables) {
		name := sqlite.Fold(definition.DestTable)
		if t, found := onRecord[name]; found && (definition.NameOnly || !v.config.FromFile) {
			definition = t.Definition
		}
		all = append(all, definition)
		delete(onRecord, name)
	}
	for _, t := range v.past.Tables {
		if _, left := onRecord[sqlite.Fold(t.Name())]; left && !t.Stopped {
			all = append(all, t.Definition)
		}
	}
	return all
}

func (v *vetting) masks(ctx context.Context) error {
	idle := unvetted(v.config.AllMasks(), v.past.Vetted)
	candidates := v.definitions()
	if whole := v.config.WithoutNames(); len(idle) > 0 && whole != v.config {
		candidates = slices.Concat(candidates, whole.Tables, list(ctx, whole, v.links, nil, nil).Tables)
	}
	for _, definition := range candidates {
		if len(idle) == 0 {
			return nil
		}
		sourceName, err := v.config.SourceName(definition)
		if err != nil {
			continue
		}
		table, err := v.describe(ctx, sourceName, definition.SourceTable)
		if err != nil {
			return err
		}
		if table != nil {
			idle = Covered{Definition: v.config.Complete(definition), OwnName: table.Name, Columns: table.ColumnNames()}.idleAmong(idle)
		}
	}
	for name, err := range v.Failures {
		return sourceAway{name, err}
	}
	if len(idle) > 0 {
		return config.Errorf("mask: %q matches no column of the replicated tables, so nothing is copied; check its spelling", strings.Join(idle, `", "`))
	}
	return nil
}

// noteVetted puts the rules on record. The caller holds k.defining.
func (k *Catalog) noteVetted(ctx context.Context, c *config.Config, survey Survey) error {
	rules := rulesToVet(c)
	if !survey.vetted || slices.Equal(rules, *k.vetted.Load()) {
		return nil
	}
	if err := k.replica.SaveVetted(ctx, rules); err != nil {
		return err
	}
	k.vetted.Store(&rules)
	return nil
}

// complete returns a table's source, and its definition with all that the configuration and its record add.
// It fails while the table must not be read.
func (k *Catalog) complete(t replica.Table) (*remote.Link, config.Table, error) {
	link, definition, err := k.Resolve(t.Definition)
	c := k.Config()
	switch {
	case err != nil:
		return link, definition, err
	case len(unvetted(c.AllMasks(), *k.vetted.Load())) > 0:
		return link, definition, errUnvetted
	case definition.SubsetID == "":
		return link, definition, nil
	case t.Placement.Under != c.PlacedUnder(t.Definition):
		return link, definition, errUnvetted
	}
	definition.Placement = t.Placement
	return link, definition, t.Placement.Err()
}

// Unvetted reports whether any table waits for a survey.
func (k *Catalog) Unvetted() bool {
	if c := k.Config(); c.Subset == nil {
		return len(unvetted(c.AllMasks(), *k.vetted.Load())) > 0
	}
	return slices.ContainsFunc(k.Tables(), func(t replica.Table) bool {
		_, _, err := k.complete(t)
		return errors.Is(err, errUnvetted)
	})
}

// Surveys reports whether the sources must be looked at for tables, or for what the rules need.
func (k *Catalog) Surveys() bool {
	c := k.Config()
	return c.Discovers() || len(rulesToVet(c)) > 0 || c.HasPublication()
}
