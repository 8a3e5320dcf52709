package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/plan"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// ErrExists reports a table that is already being replicated.
var ErrExists = errors.New("is already replicated")

// ApplyConfig makes the file's tables the replicated ones, beside those added through the API.
// It does nothing where the file names none; see Discover.
func (e *Engine) ApplyConfig(ctx context.Context) error {
	if e.config.Tables == nil {
		return nil
	}
	e.defining.Lock()
	defer e.defining.Unlock()
	return e.replace(ctx, e.config.Tables, replica.FromConfig, func(t replica.Table) bool { return t.Origin != replica.FromAPI })
}

// Discovers reports whether the tables come from the source's own list.
func (e *Engine) Discovers() bool { return e.config.Tables == nil && len(e.config.Sources) > 0 }

// Discover mirrors the tables of the source that are not replicated yet, and returns their names.
// One that was removed stays so. One that the source has dropped stays too, and fails.
//
// A file that lists no tables takes the place of one that did. Flags alone replace no definition.
func (e *Engine) Discover(ctx context.Context) ([]string, error) {
	found, err := e.links.Discover(ctx, e.config)
	if err != nil {
		return nil, err
	}
	e.defining.Lock()
	defer e.defining.Unlock()
	superseded := func(t replica.Table) bool { return t.Origin == replica.FromConfig && e.config.FromFile }
	// A table that is on record under another name may leave columns out, which a second copy would bring.
	renamed := map[string]bool{}
	for _, t := range e.replica.Tables() {
		renamed[t.Definition.SourceTable] = renamed[t.Definition.SourceTable] || t.Origin == replica.FromConfig && !superseded(t)
	}
	var added []string
	var definitions []config.Table
	for _, definition := range found {
		t, known := e.replica.Table(definition.DestTable)
		if known && (t.Removed || !superseded(t) && !t.Stopped) || !known && renamed[definition.SourceTable] {
			continue
		}
		definition.NameOnly = !superseded(t)
		definitions = append(definitions, definition)
		added = append(added, definition.DestTable)
	}
	return added, e.replace(ctx, definitions, replica.FromDiscovery, superseded)
}

// Discover returns a mirrored definition for each table of the lone source.
func (l Links) Discover(ctx context.Context, c *config.Config) ([]config.Table, error) {
	link, _, err := l.Resolve(c, config.Table{})
	if err != nil {
		return nil, err
	}
	names, err := link.Tables(ctx)
	if err != nil {
		return nil, err
	}
	tables := make([]config.Table, len(names))
	for i, name := range names {
		tables[i] = config.Table{SourceTable: name, DestTable: name}
	}
	return tables, c.CheckTables(tables)
}

// replace defines the given tables, and stops those of the rest that obsolete selects. The caller holds e.defining.
func (e *Engine) replace(ctx context.Context, definitions []config.Table, origin replica.Origin, obsolete func(replica.Table) bool) error {
	names, listed := make([]string, len(definitions)), map[string]bool{}
	for i, definition := range definitions {
		names[i], listed[sqlite.Fold(definition.DestTable)] = definition.DestTable, true
	}
	count := len(definitions)
	for _, t := range e.Tables() {
		switch {
		case listed[sqlite.Fold(t.Name())]:
		case obsolete(t):
			names = append(names, t.Name())
		default:
			count++
		}
	}
	if err := config.CheckCount(count); err != nil || len(names) == 0 {
		return err
	}
	return e.replica.Define(ctx, names, func(i int, t *replica.Table) (err error) {
		t.Stopped = i >= len(definitions)
		if t.Stopped {
			e.log.Info("table stopped, as it is no longer listed; its rows stay", "table", t.Name())
			return nil
		}
		t.Removed = false
		if onRecord := t.Name() != ""; onRecord && definitions[i].NameOnly {
			return nil
		}
		// A workflow's ID holds the name, so its first spelling stays.
		name := cmp.Or(t.Name(), definitions[i].DestTable)
		t.Definition = definitions[i]
		t.Definition.DestTable = name
		t.Origin = origin
		t.SourceID, err = e.config.SourceName(t.Definition)
		return err
	})
}

// Add checks a definition against its source, and defines the table.
func (e *Engine) Add(ctx context.Context, definition config.Table) error {
	if err := e.config.CheckTables([]config.Table{definition}); err != nil {
		return err
	}
	taken := func() error {
		if t, err := e.Find(definition.DestTable); err == nil {
			return fmt.Errorf("table %q %w as %q; remove it first, or choose another name with destTable", definition.DestTable, ErrExists, t.Name())
		}
		return nil
	}
	if err := taken(); err != nil {
		return err
	}
	p, err := e.Plan(ctx, definition)
	if err == nil {
		err = p.Try(ctx)
	}
	if err != nil {
		return err
	}
	e.defining.Lock()
	defer e.defining.Unlock()
	if err := taken(); err != nil {
		return err
	}
	return e.replace(ctx, []config.Table{definition}, replica.FromAPI, func(replica.Table) bool { return false })
}

// Plan resolves a definition against its source as it is now.
func (e *Engine) Plan(ctx context.Context, definition config.Table) (*plan.Plan, error) {
	link, definition, err := e.Resolve(definition)
	if err != nil {
		return nil, err
	}
	table, _ := e.replica.Table(definition.DestTable)
	return plan.New(ctx, link, definition, pull.BuiltKeys(table, definition)...)
}

// Command is a lasting change to how a table is replicated.
type Command string

// The commands. All but Repair are also signals.
const (
	Pause  Command = "pause"
	Resume Command = "resume"
	Resync Command = "resync"
	Remove Command = "remove"
	// Repair has the next pass read every row again, into the same table.
	Repair Command = "repair"
)

// Control records a command in the replica, where the table's next pull finds it. It is safe to repeat.
func (e *Engine) Control(ctx context.Context, name string, command Command) error {
	var table replica.Table
	err := e.replica.Update(ctx, name, func(t *replica.Table) {
		switch command {
		case Pause, Resume:
			t.Paused = command == Pause
		case Resync:
			t.Resync = true
		case Repair:
			t.Repair = true
		case Remove:
			t.Stopped, t.Removed, t.Paused = true, true, false
		}
		if table = *t; command != Resume {
			t.Interrupt()
		}
	})
	if errors.Is(err, replica.ErrUnknownTable) {
		return nil
	}
	if err == nil {
		e.log.Info("table command", "table", table.Name(), "command", command)
		e.update(table, func(t *tracker) {
			if t.commands[command]++; command != Resume {
				t.interrupt()
			}
		})
	}
	return err
}

// Drop deletes the rows of a table that is stopped. Its record stays, so that discovery leaves it alone.
func (e *Engine) Drop(ctx context.Context, name string) error {
	e.defining.Lock()
	defer e.defining.Unlock()
	if _, err := e.Find(name); err == nil {
		return fmt.Errorf("table %q %w again, so its rows stay", name, ErrExists)
	}
	return e.replica.Drop(ctx, name)
}
