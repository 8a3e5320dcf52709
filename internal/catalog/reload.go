package catalog

import (
	"context"
	"errors"
	"fmt"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// Reload puts another configuration in force. After an error, all is as it was.
func (k *Catalog) Reload(ctx context.Context, c *config.Config) error {
	if err := k.discovering.Enter(ctx); err != nil {
		return err
	}
	defer k.discovering.Leave()
	old := k.setup.Load()
	next, err := old.successor(c, k.replica.Path())
	if err != nil {
		return err
	}
	defer func() {
		now := k.setup.Load().links
		old.links.Without(now).Close()
		next.links.Without(now).Close()
	}()
	discovery, err := k.trySetup(ctx, next, old)
	if err != nil {
		return err
	}
	if err := k.checkHistory(next.config); err != nil {
		return err
	}
	if err := k.switchTo(ctx, next, &discovery); err != nil {
		return err
	}
	k.noteDiscovery(discovery)
	return nil
}

// successor prepares the setup for another configuration. A source that is unchanged keeps its connections.
func (s *setup) successor(c *config.Config, replicaPath string) (*setup, error) {
	links, err := reader.Beside(c, replicaPath)
	if err != nil {
		return nil, err
	}
	for name := range c.Sources {
		if reader.Unchanged(name, s.config, c) {
			links[name].Close()
			links[name] = s.links[name]
		}
	}
	return &setup{config: c.WithRecord(s.config.Settings), links: links}, nil
}

// trySetup fails if a new or changed source refuses the login, or if the tables that the patterns find cannot be held.
// One that is merely away does not make the file wrong. Only single queries time out, as a discovery grows with the schema.
func (k *Catalog) trySetup(ctx context.Context, s, old *setup) (Discovery, error) {
	for name, link := range s.links.Without(old.links) {
		if _, err := link.Tables(ctx, func(string) bool { return false }); reader.IsPermanent(err) {
			return Discovery{}, fmt.Errorf("source %q: %w", name, err)
		}
	}
	return k.findTables(ctx, s, everyTable, nil)
}

// switchTo changes the definitions and the setup as one, since either may be what keeps a column out.
func (k *Catalog) switchTo(ctx context.Context, next *setup, discovery *Discovery) error {
	defer k.redefine()()
	if err := k.replica.SaveSettings(ctx, next.config.Settings); err != nil {
		return err
	}
	changes := append(k.namedChanges(next.config), k.discoveredChanges(next.config, discovery)...)
	if err := k.apply(ctx, next.config, changes, *discovery); err != nil {
		return errors.Join(err, k.replica.SaveSettings(context.WithoutCancel(ctx), k.Config().Settings))
	}
	k.setup.Store(next)
	return nil
}
