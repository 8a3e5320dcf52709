package catalog

import (
	"reflect"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Entry is all that the catalog says of one table, at one moment.
type Entry struct {
	ID             int64
	Name, SourceID string
	// Own is the table's definition as it was written. Definition has the file's defaults filled in.
	Own, Definition config.Table
	// Link is nil if Err says why the table has no source.
	Link            *reader.Link
	Err             error
	Paused, Stopped bool
	// Alone says why the config has the table move alone. It is empty for a member of its source's group.
	Alone string
	// Copied and Optional are those of the table's record. They change without notice.
	Copied, Optional bool
}

// Equal reports whether nothing has changed between two entries.
func (e Entry) Equal(other Entry) bool {
	sameLink := e.Link == other.Link
	e.Link, e.Copied, e.Optional = other.Link, other.Copied, other.Optional
	return sameLink && reflect.DeepEqual(e, other)
}

// Watch calls watcher with all entries by name, now and after each change. It must not call what changes them.
func (k *Catalog) Watch(watcher func(*config.Config, []Entry)) {
	defer k.redefine()()
	k.watcher = watcher
}

// redefine takes the right to change the tables. done gives it up, once the watcher knows of them.
func (k *Catalog) redefine() (done func()) {
	k.defining.Lock()
	return func() {
		defer k.defining.Unlock()
		tables := k.replica.Tables()
		k.rules.Store(newRuleState(k.Config(), tables))
		k.watcher(k.Config(), k.entries(tables))
		// A member that has returned counts as absent until its group's round has been interrupted.
		k.absent.Store(new(absentAmong(k.Config(), tables)))
		k.absentMembers.Store(k.absent.Load())
	}
}

func (k *Catalog) entries(tables []replica.Table) []Entry {
	entries := make([]Entry, len(tables))
	for i, t := range tables {
		e := Entry{ID: t.ID, Name: t.Name(), SourceID: t.SourceID, Own: t.Definition, Paused: t.Paused, Stopped: t.Stopped}
		e.Link, e.Definition, e.Err = k.complete(t)
		e.Alone = k.Config().AloneReason(t.Definition)
		e.Copied, e.Optional = t.Ready, t.Optional()
		entries[i] = e
	}
	return entries
}
