package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tideline-sync/tideline/api"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/datadir"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/temporalserver"
	"github.com/tideline-sync/tideline/worker"
)

// off is the value of --temporal-listen or --ui-listen that leaves other processes no such port.
const off = temporalserver.Off

type serveFlags struct {
	listen, temporalListen, uiListen, uiURL string
	// reloads, if set, asks for the config to be read again.
	reloads chan os.Signal
}

func (f *serveFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.listen, "listen", "127.0.0.1:8080", "`HOST:PORT` of the API and the dashboard")
	flags.StringVar(&f.temporalListen, "temporal-listen", "127.0.0.1:7233", "`HOST:PORT` of the embedded Temporal server, or off")
	flags.StringVar(&f.uiListen, "ui-listen", "127.0.0.1:8233", "`HOST:PORT` of the embedded Temporal web UI, or off")
	flags.StringVar(&f.uiURL, "ui-url", "", "`URL` of the Temporal web UI, for the dashboard's links; the embedded UI also answers under its host name")
}

// addresses are where a server can be reached. The last two may be off.
type addresses struct{ api, temporal, ui string }

func (a *app) serveCommand() *cobra.Command {
	var flags serveFlags
	command := &cobra.Command{
		Use:   "serve",
		Short: "Keep replicating, and serve the API and the dashboard",
		Args:  cobra.NoArgs,
		RunE: do(func(ctx context.Context, _ []string) error {
			log := a.logger(slog.LevelInfo)
			flags.reloads = make(chan os.Signal, 1)
			signal.Notify(flags.reloads, syscall.SIGHUP)
			return a.serve(ctx, flags, log, func(at addresses) {
				log.Info("serving", "api", at.api, "temporal", at.temporal, "ui", at.ui, "data", a.dataDir)
				if generatesAdminToken() {
					log.Info("the admin token is in a file", "file", filepath.Join(a.dataDir, "admin.token"))
				}
			})
		}),
	}
	flags.register(command.Flags())
	return command
}

func generatesAdminToken() bool {
	return os.Getenv("ADMIN_AUTHORIZATION_TOKEN") == "" && os.Getenv("ADMIN_AUTHORIZATION_TOKEN_FILE") == ""
}

// serve runs until ctx ends, which is no error.
func (a *app) serve(parent context.Context, flags serveFlags, log *slog.Logger, announce func(addresses)) (err error) {
	ctx, fail := context.WithCancelCause(parent)
	defer func() {
		if err = cmp.Or(context.Cause(ctx), err); parent.Err() != nil {
			err = nil
		}
		fail(nil)
	}()
	w, err := worker.Open(ctx, worker.Options{
		ConfigFile:     a.configPath(),
		Source:         a.source,
		Tables:         a.tables,
		DataDir:        a.dataDir,
		Replica:        a.replica,
		Logger:         log,
		Exclude:        a.exclude,
		ExcludeColumns: a.excludeColumns,
		Consistent:     a.consistent.value,
		Publication:    a.publication,
	})
	if err != nil {
		return err
	}
	defer w.Close()
	s := (*service.Service)(w)
	listener, err := net.Listen("tcp", flags.listen)
	if err != nil {
		return addressError("--listen", err)
	}
	defer listener.Close()
	if err := a.checkEmbeddedAddresses(flags); err != nil {
		return err
	}
	link, err := a.temporal.connect(ctx, s, flags.temporalListen, log, fail)
	if err != nil {
		return err
	}
	defer link.close()

	at := addresses{api: localURL(listener), temporal: link.publicAddress(), ui: off}
	if a.temporal.embedded() && flags.uiListen != off {
		if at.ui, err = link.server.StartUI(flags.uiListen, flags.uiURL); err != nil {
			return addressError("--ui-listen", err)
		}
	}
	at.ui = cmp.Or(strings.TrimRight(flags.uiURL, "/"), at.ui)
	var options api.Options
	if at.ui != off {
		options.TemporalUI = at.ui + "/namespaces/" + url.PathEscape(a.temporal.namespaceName())
	}
	stop, err := serveAPI(w, listener, options, log)
	if err != nil {
		return err
	}
	defer stop()
	if err := s.Dir().Publish(datadir.Server{URL: at.api, PathPrefix: s.Config().PathPrefix, Token: s.LocalToken()}); err != nil {
		return err
	}
	announce(at)
	go followTables(s)
	go reloadOn(ctx, flags.reloads, w)
	return w.Run(ctx, link.Client)
}

func reloadOn(ctx context.Context, signals <-chan os.Signal, w *worker.Worker) {
	for {
		select {
		case <-signals:
			_ = w.Reload(ctx) // The log and status report a failure.
		case <-ctx.Done():
			return
		}
	}
}

func (a *app) checkEmbeddedAddresses(flags serveFlags) error {
	if !a.temporal.embedded() {
		return nil
	}
	for _, flag := range []struct{ name, address string }{{"--temporal-listen", flags.temporalListen}, {"--ui-listen", flags.uiListen}} {
		if flag.address == off {
			continue
		}
		if _, err := temporalserver.Reserve(flag.address); err != nil {
			return addressError(flag.name, err)
		}
	}
	return nil
}

func addressError(flag string, err error) error {
	return config.Errorf("%v; choose another address with %s", err, flag)
}

func serveAPI(w *worker.Worker, listener net.Listener, options api.Options, log *slog.Logger) (stop func(), err error) {
	handler, err := api.New(w, options)
	if err != nil {
		return nil, err
	}
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       api.ReadTimeout,
		IdleTimeout:       2 * time.Minute,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("the API stopped", "error", err)
		}
	}()
	return func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = server.Shutdown(ctx)
		_ = server.Close()
	}, nil
}

// localURL is how this machine reaches a listener.
func localURL(listener net.Listener) string {
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return "http://" + address.String()
}
