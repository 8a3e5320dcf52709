package engine

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
)

// reloadPatience is how long a reload waits for the sources. One that is merely away does not make the file wrong.
const reloadPatience = 10 * time.Second

// Reload puts another configuration in force, and names the tables that it has started, stopped or changed.
// After an error, all is as it was.
func (e *Engine) Reload(ctx context.Context, c *config.Config) (changed []string, err error) {
	select {
	case e.surveying <- struct{}{}:
		defer func() { <-e.surveying }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	old := e.setup.Load()
	next, err := old.successor(c, e.replica.Path())
	if err != nil {
		return nil, err
	}
	defer func() {
		now := e.setup.Load().links
		old.links.without(now).Close()
		next.links.without(now).Close()
	}()
	survey, err := next.try(ctx, old)
	if err != nil {
		return nil, err
	}

	e.defining.Lock()
	defer e.defining.Unlock()
	before := e.running()
	if err := e.switchTo(ctx, next, &survey); err != nil {
		return nil, err
	}
	e.noteSurvey(survey)
	after := e.running()
	for _, t := range e.replica.Tables() {
		was := before[t.ID]
		is := after[t.ID]
		if was.link != is.link || !reflect.DeepEqual(was.definition, is.definition) {
			state := e.stateOf(t)
			e.unsubscribe(t, errInterrupted)
			state.interrupt()
			state.progress.noteRedefined()
			changed = append(changed, t.Name())
		}
	}
	return changed, nil
}

// successor prepares the setup for another configuration. A source that is unchanged keeps its connections.
func (s *setup) successor(c *config.Config, replicaPath string) (*setup, error) {
	links, err := connectBeside(c, replicaPath)
	if err != nil {
		return nil, err
	}
	for name, settings := range c.Sources {
		if settings == s.config.Sources[name] && queriesAtOnce(c) == queriesAtOnce(s.config) {
			links[name] = s.links[name]
		}
	}
	return &setup{config: c.WithRecord(s.config.Settings), links: links}, nil
}

// try fails if a new or changed source refuses the login, or if the tables that the patterns find cannot be held.
func (s *setup) try(ctx context.Context, old *setup) (Survey, error) {
	ctx, cancel := context.WithTimeout(ctx, reloadPatience)
	defer cancel()
	for name, link := range s.links.without(old.links) {
		if _, err := link.Tables(ctx, func(string) bool { return false }); IsLasting(err) {
			return Survey{}, fmt.Errorf("source %q: %w", name, err)
		}
	}
	return s.links.Survey(ctx, s.config)
}

// switchTo changes the definitions and the setup as one, since either may be what keeps a column out.
func (e *Engine) switchTo(ctx context.Context, next *setup, survey *Survey) error {
	e.switching.Lock()
	defer e.switching.Unlock()
	if err := e.replica.SaveSettings(ctx, next.config.Settings); err != nil {
		return err
	}
	changes := append(e.namedChanges(next.config), e.surveyedChanges(next.config, survey)...)
	if err := e.define(ctx, next.config, changes); err != nil {
		return errors.Join(err, e.replica.SaveSettings(context.WithoutCancel(ctx), e.Config().Settings))
	}
	e.setup.Store(next)
	return nil
}

// recordAndSetup returns a table's record with the setup that belongs to it.
func (e *Engine) recordAndSetup(name string) (replica.Table, *setup) {
	e.switching.RLock()
	defer e.switching.RUnlock()
	table, _ := e.replica.Table(name)
	return table, e.setup.Load()
}

// resolved is all that the configuration decides about a table.
type resolved struct {
	link       *remote.Link
	definition config.Table
}

// running resolves the tables that are being replicated, by ID.
func (e *Engine) running() map[int64]resolved {
	tables := map[int64]resolved{}
	for _, t := range e.Tables() {
		// A table whose source is not configured has no link.
		link, definition, _ := e.Resolve(t.Definition)
		tables[t.ID] = resolved{link, definition}
	}
	return tables
}
