package catalog

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ApplyConfig makes the tables that the configuration names the replicated ones, beside those added through the API.
// It reaches no source, and so leaves to Discover the tables that a pattern may match.
func (k *Catalog) ApplyConfig(ctx context.Context) error {
	c := k.Config()
	defer k.redefine()()
	return k.apply(ctx, c, append(k.namedChanges(c), k.discoveredChanges(c, &Discovery{})...), Discovery{})
}

// apply makes the changes, and then holds the tables to the rules. The caller holds k.defining.
func (k *Catalog) apply(ctx context.Context, c *config.Config, changes []change, discovery Discovery) error {
	known := aliasesOf(c, k.replica.Tables(), discovery.seen)
	if err := k.define(ctx, c, append(changes, k.renamedSources(c, changes)...), known); err != nil {
		return err
	}
	if err := cmp.Or(k.suspectShadowTables(ctx, known), k.noteColumns(ctx, c, discovery)); err != nil {
		return err
	}
	k.enforce(ctx, c, discovery)
	k.rules.Store(newRuleState(c, k.replica.Tables()))
	// Until these are on record, the tables wait for the next discovery.
	if err := errors.Join(k.place(ctx, discovery), k.noteValidated(ctx, c, discovery)); err != nil {
		k.log.Warn("the rules cannot be put on record", "error", err.Error())
	}
	return nil
}

// change starts or redefines a table, or stops it.
type change struct {
	definition config.Table
	origin     replica.Origin
	stop       bool
	// late is set if the replica is ready without the table.
	late bool
	// later is set if a table that has been copied before it may have the same data.
	later bool
}

// alters reports whether a change that starts a table makes a difference to its record.
func (next change) alters(c *config.Config, t replica.Table) bool {
	sourceID, _ := c.SourceName(next.definition)
	next.definition.DestTable = t.Name()
	// Only what is stored counts.
	was, _ := json.Marshal(t.Definition)
	now, _ := json.Marshal(next.definition)
	return t.Stopped || t.Origin != next.origin || t.SourceID != sourceID || !bytes.Equal(was, now)
}

// namedChanges starts the tables that the file or a flag names. A flag replaces no definition.
func (k *Catalog) namedChanges(c *config.Config) []change {
	changes := make([]change, len(c.Tables))
	records := k.replica.Tables()
	for i, entry := range c.Tables {
		changes[i] = change{definition: entry, origin: replica.FromConfig}
		t, onRecord := k.replica.Table(entry.DestTable)
		if !onRecord {
			t, onRecord = copyUnderOtherName(entry, records)
			changes[i].later = onRecord && t.Copied()
		}
		if onRecord && entry.NameOnly {
			changes[i] = change{definition: t.Definition, origin: t.Origin}
		}
	}
	return changes
}

// renamedSources gives the source's present name to the running tables that no other change concerns.
func (k *Catalog) renamedSources(c *config.Config, others []change) (changes []change) {
	for _, t := range k.Tables() {
		concerns := func(other change) bool { return sqlite.Fold(other.definition.DestTable) == sqlite.Fold(t.Name()) }
		if sourceID, err := c.SourceName(t.Definition); err == nil && sourceID != t.SourceID && !slices.ContainsFunc(others, concerns) {
			changes = append(changes, change{definition: t.Definition, origin: t.Origin})
		}
	}
	return changes
}

// copyUnderOtherName finds the record of a table that a file has given another name. It may leave columns or rows out,
// which a second copy would bring.
func copyUnderOtherName(table config.Table, records []replica.Table) (replica.Table, bool) {
	for _, t := range records {
		if t.Origin != replica.FromDiscovery && source.ParseName(t.Definition.SourceTable).MayBe(source.ParseName(table.SourceTable)) {
			return t, true
		}
	}
	return replica.Table{}, false
}

// define makes all of the changes, or none. The caller holds k.defining.
func (k *Catalog) define(ctx context.Context, c *config.Config, changes []change, known policy.Aliases) error {
	running := map[string]bool{}
	for _, t := range k.Tables() {
		running[sqlite.Fold(t.Name())] = true
	}
	names := make([]string, len(changes))
	for i, change := range changes {
		names[i] = change.definition.DestTable
		if change.stop {
			delete(running, sqlite.Fold(names[i]))
		} else {
			running[sqlite.Fold(names[i])] = true
		}
	}
	if err := config.CheckCount(len(running)); err != nil || len(changes) == 0 {
		return err
	}
	var returned []string
	err := k.replica.Define(ctx, names, func(i int, t *replica.Table) error {
		if t.Removed && !changes[i].stop && changes[i].origin == replica.FromConfig {
			returned = append(returned, t.Name())
		}
		if !t.Seen.Known && t.Target() == nil {
			known.Suspect(&t.Seen)
			t.Seen.RestrictedIDs = known.IDs
		}
		return changes[i].applyTo(c, t)
	})
	if err != nil {
		return err
	}
	for _, name := range returned {
		k.log.Warn("table was removed, and is replicated again, as the config or --table names it", "table", name)
	}
	for _, change := range changes {
		if change.stop {
			t, _ := k.replica.Table(change.definition.DestTable)
			k.log.Info("table stopped, as it is no longer listed; its rows stay", "table", t.Name())
		}
	}
	return nil
}

func (next change) applyTo(c *config.Config, t *replica.Table) error {
	if t.Stopped || t.Name() == "" {
		t.Late = next.late
		t.Seen.New = t.Seen.New || next.later && t.Target() == nil
	}
	t.Stopped = next.stop
	t.Skipped = ""
	if next.stop {
		t.Interrupt()
		return nil
	}
	// A workflow's ID holds the name, so its first spelling stays.
	name := cmp.Or(t.Name(), next.definition.DestTable)
	t.Definition = next.definition
	t.Definition.DestTable = name
	t.Origin = next.origin
	t.Removed = false
	// A definition on record may read a source that is not configured now. Its next pass reports that.
	if sourceID, err := c.SourceName(t.Definition); err == nil {
		t.SourceID = sourceID
	} else if t.SourceID == "" {
		return err
	}
	return nil
}

// try fails if the source does not let a table be read as it is defined.
func (k *Catalog) try(ctx context.Context, now *setup, own config.Table) error {
	link, definition, err := now.resolve(own)
	if err != nil {
		return err
	}
	definition.Restricted = k.rules.Load().restricted
	table, _ := k.replica.Table(definition.DestTable)
	// The subset has not placed it yet, so no row may be read.
	if definition.SubsetID != "" {
		definition.Placement.Where = "1 = 0"
	}
	reader, err := pull.NewReader(ctx, link, table, definition)
	if err != nil {
		return err
	}
	for _, rule := range own.ColumnRules() {
		if !reader.Definition.Rules().Matches(rule.Entry) && !slices.Contains(now.config.ColumnRules(), rule) {
			return config.Errorf("%s: %q matches no column of the table; check its spelling", rule.Key(), rule.Entry)
		}
	}
	return cmp.Or(pull.CheckSnapshot(reader), reader.Try(ctx))
}

// Reader resolves a table's definition against its source as it is now.
func (k *Catalog) Reader(ctx context.Context, definition config.Table) (*reader.Reader, error) {
	table, _ := k.replica.Table(definition.DestTable)
	table.Definition = definition
	link, definition, err := k.complete(table)
	if err != nil {
		return nil, err
	}
	return pull.NewReader(ctx, link, table, definition)
}
