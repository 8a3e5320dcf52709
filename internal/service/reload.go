package service

import (
	"context"
	"errors"
	"fmt"
)

// Reload reads the configuration again, and applies it. If that fails, nothing changes, and status says so.
func (s *Service) Reload(ctx context.Context) error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	ctx, cancel := s.bound(ctx)
	defer cancel()
	warning, err := s.reload(ctx)
	if err != nil {
		warning = "the config was not reloaded, and the earlier one still applies: " + err.Error()
		// The warning is logged with the others, and only if it is new.
		s.options.Log.Error("reload failed")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reloadWarning = warning
	return err
}

func (s *Service) reload(ctx context.Context) (warning string, err error) {
	if s.options.Load == nil || !s.Config().HasFile {
		return "", errors.New("Tideline was started with no config file; restart it with --config") //nolint:staticcheck // A name.
	}
	c, err := s.options.Load()
	if err != nil {
		return "", err
	}
	if !c.FromFile {
		return "", errors.New("the file is empty; write it again, and send SIGHUP")
	}
	if prefix := s.Config().PathPrefix; c.PathPrefix != prefix {
		warning = fmt.Sprintf("pathPrefix stays %s; restart Tideline to make it %s", prefix, c.PathPrefix)
		c.PathPrefix = prefix
	}
	if err := s.catalog.Reload(ctx, c); err != nil {
		return "", err
	}
	if s.hooks != nil {
		s.hooks.SetURLs(c.Hooks)
	}
	s.options.Log.Info("config reloaded")
	return warning, nil
}
