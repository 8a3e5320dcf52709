package api

import (
	"bytes"
	"embed"
	"mime"
	"net/http"
	"path"
	"strings"

	"github.com/go-chi/chi/v5"
)

var (
	//go:embed dashboard
	dashboardFiles embed.FS
	//go:embed dashboard/index.html
	dashboardPage []byte
	//go:embed openapi.yaml
	description []byte
)

// withPrefix serves a file that was written for the default pathPrefix. A prefix needs no escaping in HTML or YAML.
func (s *server) withPrefix(w http.ResponseWriter, contentType string, text []byte) {
	beginReply(w, contentType)
	_, _ = w.Write(bytes.ReplaceAll(text, []byte("/replicate"), []byte(s.service.Config().PathPrefix)))
}

func (s *server) openAPI(w http.ResponseWriter, _ *http.Request) {
	s.withPrefix(w, "application/yaml", description)
}

func (s *server) dashboard(w http.ResponseWriter, r *http.Request) {
	// The page's links are relative, so that it works wherever the API is mounted.
	if !strings.HasSuffix(r.URL.Path, "/") {
		http.Redirect(w, r, path.Base(r.URL.Path)+"/", http.StatusFound)
		return
	}
	w.Header().Set("Content-Security-Policy", "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
	w.Header().Set("Referrer-Policy", "no-referrer")
	s.withPrefix(w, "text/html; charset=utf-8", dashboardPage)
}

func dashboardFile(w http.ResponseWriter, r *http.Request) {
	name := chi.URLParam(r, "file")
	content, err := dashboardFiles.ReadFile("dashboard/" + name)
	if err != nil || path.Ext(name) == ".html" {
		writeError(w, http.StatusNotFound, "Not found")
		return
	}
	beginReply(w, mime.TypeByExtension(path.Ext(name)))
	_, _ = w.Write(content)
}
