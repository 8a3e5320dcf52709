package api

import (
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/tideline-sync/tideline/internal/service"
)

type role int

const (
	nobody role = iota
	client
	admin
)

// roleOf takes a bare token too, as StarbaseDB does. Only a WebSocket, which cannot set headers in a browser, may
// have it in the URL.
func (s *server) roleOf(r *http.Request) role {
	token := r.Header.Get("Authorization")
	if scheme, rest, _ := strings.Cut(token, " "); strings.EqualFold(scheme, "Bearer") {
		token = strings.TrimSpace(rest)
	}
	if token == "" && strings.HasSuffix(r.URL.Path, "/socket") && strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		token = r.URL.Query().Get("token")
	}
	is := func(known string) bool { return subtle.ConstantTimeCompare([]byte(token), []byte(known)) == 1 }
	switch {
	case is(s.options.AdminToken), is(s.service.LocalToken()):
		return admin
	case is(s.options.ClientToken):
		return client
	default:
		return nobody
	}
}

func (s *server) require(least role) func(http.Handler) http.Handler {
	wanted := map[role]string{client: "the client or the admin token", admin: "the admin token"}[least]
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if s.roleOf(r) < least {
				w.Header().Set("WWW-Authenticate", "Bearer")
				writeError(w, http.StatusUnauthorized, "Unauthorized request; send "+wanted+" as Authorization: Bearer TOKEN")
				return
			}
			next.ServeHTTP(w, r)
		})
	}
}

func (s *server) requireSource(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := s.service.CheckSource(r.Header.Get(service.SourceHeader)); err != nil {
			writeError(w, http.StatusConflict, err.Error())
			return
		}
		next.ServeHTTP(w, r)
	})
}

// allowAnyOrigin is safe because no request carries a token unless its page knows one.
func allowAnyOrigin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Access-Control-Allow-Methods", "GET, POST, OPTIONS")
		w.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type, X-Starbase-Source, X-Data-Source, X-Starbase-Cache")
		w.Header().Set("Access-Control-Max-Age", "86400")
		next.ServeHTTP(w, r)
	})
}
