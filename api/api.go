// Package api serves a replica over HTTP: its tables' status and commands, read-only SQL, metrics and a dashboard.
package api

import (
	"cmp"
	"net/http"
	"os"
	"strings"

	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/semaphore"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/worker"
)

// Options configure the API.
type Options struct {
	// AdminToken and ClientToken default to ADMIN_AUTHORIZATION_TOKEN and CLIENT_AUTHORIZATION_TOKEN, or the files that those
	// names with _FILE give, and then to tokens that are generated into the data directory as admin.token and client.token.
	AdminToken, ClientToken string
	// TemporalUI is the URL of a namespace in Temporal's web UI, such as http://localhost:8233/namespaces/default.
	// The dashboard links to workflows below it.
	TemporalUI string
}

type server struct {
	service     *service.Service
	options     Options
	largeBodies *semaphore.Weighted
}

// New returns the API of a worker. To serve it below a path of another router, use http.StripPrefix or chi's Mount.
func New(w *worker.Worker, options Options) (http.Handler, error) {
	s := &server{service: (*service.Service)(w), options: options, largeBodies: semaphore.NewWeighted(largeBodiesAtOnce)}
	var err error
	s.options.AdminToken, err = s.token(options.AdminToken, "ADMIN_AUTHORIZATION_TOKEN", "admin.token")
	if err != nil {
		return nil, err
	}
	s.options.ClientToken, err = s.token(options.ClientToken, "CLIENT_AUTHORIZATION_TOKEN", "client.token")
	if err != nil {
		return nil, err
	}
	return s.routes(), nil
}

func (s *server) token(given, variable, file string) (string, error) {
	token := strings.TrimSpace(cmp.Or(given, os.Getenv(variable)))
	path := os.Getenv(variable + "_FILE")
	switch {
	case path != "" && given == "" && token != "":
		return "", config.Errorf("both %[1]s and %[1]s_FILE are set; keep one", variable)
	case token != "":
		return token, nil
	case path == "":
		return s.service.Dir().Token(file)
	}
	token, err := config.ReadValue(path)
	token = strings.TrimSpace(token)
	switch {
	case err != nil:
		return "", config.Errorf("%s_FILE: %v", variable, err)
	case token == "" || strings.Contains(token, "\n"):
		return "", config.Errorf("%s_FILE: the file %s must hold the token alone, on one line", variable, path)
	}
	return token, nil
}

func (s *server) routes() chi.Router {
	r := chi.NewRouter()
	r.NotFound(func(w http.ResponseWriter, _ *http.Request) {
		writeError(w, http.StatusNotFound, "Not found; /openapi.yaml lists the routes")
	})
	r.MethodNotAllowed(func(w http.ResponseWriter, _ *http.Request) {
		writeError(w, http.StatusMethodNotAllowed, "Method not allowed; /openapi.yaml lists the routes")
	})

	r.Get("/", s.dashboard)
	r.Get("/dashboard/{file}", dashboardFile)
	r.Get("/openapi.yaml", s.openAPI)
	r.Get("/healthz", handle(func(*http.Request) (any, error) { return "ok", nil }))
	r.Get("/readyz", handle(s.ready))

	r.With(s.require(client)).Get("/metrics", s.metrics().ServeHTTP)
	r.With(s.require(client)).Get("/socket", s.socket)
	for path, raw := range map[string]bool{"/query": false, "/query/raw": true} {
		r.With(allowAnyOrigin).Options(path, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
		r.With(allowAnyOrigin, s.require(client)).Post(path, s.query(raw))
	}

	r.Route(s.service.Config().PathPrefix, func(r chi.Router) {
		r.Use(s.require(admin), s.requireSource)
		r.Post("/run", handle(s.run))
		r.Get("/status", handle(s.status))
		r.Get("/tenants/{id}", s.tenantFile)
		r.Post("/tables", handle(s.addTable))
		r.Get("/tables/{name}", handle(s.tableStatus))
		r.Delete("/tables/{name}", handle(s.removeTable))
		r.Post("/tables/{name}/sync", handle(s.syncTable))
		r.Post("/tables/{name}/verify", handle(s.verifyTable))
		r.Post("/tables/{name}/restore", handle(s.restoreTable))
		for _, command := range []catalog.Command{catalog.Pause, catalog.Resume, catalog.Resync} {
			r.Post("/tables/{name}/"+string(command), handle(s.command(command)))
		}
	})
	return r
}
