package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/tideline-sync/tideline/api"
	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/worker"
)

// need is what a command must have when no server answers for it.
type need int

const (
	// needReplica is an existing replica, and no source.
	needReplica need = iota
	// needSource adds the sources. The tables on record stand.
	needSource
	// needNewTable is needSource, where the replica may be new.
	needNewTable
	// needConfig also applies the configured tables.
	needConfig
)

// lockWait gives a server that is starting the time to announce itself.
const lockWait = 3 * time.Second

// withAPI runs a command against the server of the data directory. If there is none, this process serves the
// directory privately meanwhile, so that each command is written once.
func (a *app) withAPI(ctx context.Context, needs need, command func(*apiClient) error) error {
	if server, found := a.findDemo(); found && needs == needReplica {
		printLine(a.errOut, "There is no replica here, so the running demo answers.")
		return command(&apiClient{Server: server, served: true})
	}
	for deadline := time.Now().Add(lockWait); ; time.Sleep(50 * time.Millisecond) {
		if server, found := datadir.FindServer(a.dataDir); found {
			c := &apiClient{Server: server, served: true}
			if needs != needReplica && a.source != "" {
				source, err := config.ParseSource(a.source)
				if err != nil {
					return config.Errorf("--source: %v", err)
				}
				c.source = source.Digest()
			}
			return command(c)
		}
		if err := a.servePrivately(ctx, needs, command); !errors.Is(err, datadir.ErrInUse) || time.Now().After(deadline) {
			return err
		}
	}
}

// existingReplica returns the file's path.
func (a *app) existingReplica() (string, error) {
	path := filepath.Join(a.dataDir, replica.FileName)
	if _, err := os.Stat(path); os.IsNotExist(err) {
		return "", config.Errorf("there is no replica in %s; run tideline sync first, or name its directory with --data", a.dataDir)
	}
	return path, nil
}

func (a *app) servePrivately(ctx context.Context, needs need, command func(*apiClient) error) error {
	options := service.Options{
		Config:  config.Empty(),
		Apply:   needs == needConfig,
		Dir:     a.dataDir,
		Replica: a.replica,
	}
	var err error
	if needs == needConfig {
		options.Config, err = a.loadConfig(a.tables)
	} else if needs != needReplica {
		options.Config, err = a.loadConfig(nil)
	} else if file, unusable := a.loadConfig(nil); unusable == nil {
		// Such a command works without the file, and still owes its hooks.
		options.Config.Hooks = file.Hooks
	}
	if err != nil {
		return err
	}
	if _, err := a.existingReplica(); err != nil && needs < needNewTable {
		return err
	}
	// The command itself reports each table's errors and warnings.
	options.Log = a.logger(slog.LevelError + 1)
	options.HookLog = a.logger(slog.LevelWarn)

	var s *service.Service
	var running sync.WaitGroup
	runCtx, stopWorker := context.WithCancel(context.WithoutCancel(ctx))
	defer stopWorker()
	options.OnDemand = func() { running.Go(func() { s.Stop(a.runWorker(runCtx, s)) }) }
	if s, err = service.Open(ctx, options); err != nil {
		return err
	}
	defer s.Close()
	defer running.Wait()
	defer stopWorker()
	if options.Apply && s.Catalog().Discovers() && len(s.Catalog().Tables()) == 0 {
		running.Go(func() { a.warnIfUnreachable(runCtx, options.Config) })
	}

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	stopAPI, err := serveAPI((*worker.Worker)(s), listener, api.Options{AdminToken: s.LocalToken(), ClientToken: s.LocalToken()}, options.Log)
	if err != nil {
		return err
	}
	defer stopAPI()
	err = command(&apiClient{Server: datadir.Server{URL: localURL(listener), PathPrefix: s.Config().PathPrefix, Token: s.LocalToken()}})
	if cause := context.Cause(s.Stopping()); err != nil && cause != nil {
		return cause
	}
	return err
}

// warnIfUnreachable speaks for a replica that has no tables yet, and so no table's status to show the error in.
// A permanent error is left to the command, which ends with it.
func (a *app) warnIfUnreachable(ctx context.Context, c *config.Config) {
	links, err := reader.Open(c)
	if err != nil {
		return
	}
	defer links.Close()
	discovery, _ := catalog.List(ctx, c, links)
	err = discovery.Err()
	if err != nil && !reader.IsPermanent(err) && ctx.Err() == nil {
		printLine(a.errOut, "%v. Trying again for up to %v.", err, service.GiveUpAfter)
	}
}

func (a *app) runWorker(ctx context.Context, s *service.Service) error {
	go followTables(s)
	link, err := a.temporal.connect(ctx, s, off, a.logger(slog.LevelWarn), s.Stop)
	if err != nil {
		return err
	}
	defer link.close()
	err = (*worker.Worker)(s).Run(ctx, link.Client)
	s.Stop(err)
	return err
}
