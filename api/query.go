package api

import (
	"io"
	"net/http"

	"github.com/tideline-sync/tideline/internal/replica/query"
)

func (s *server) query(raw bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := s.readBody(r)
		var request query.Request
		if err == nil {
			request, err = s.parseQuery(r, body, raw)
		}
		var hub string
		var result *query.Result
		if err == nil {
			hub, err = s.hubMembers(r, body, request)
		}
		if err == nil {
			result, err = s.runQuery(r, request)
		}
		if err != nil {
			writeJSON(w, statusOf(err), failureOf(err))
			return
		}
		defer result.Release()
		beginReply(w, "application/json")
		// A failure means that the client has gone.
		_, _ = io.WriteString(w, "{"+hub+`"result":`)
		_, _ = result.WriteTo(w)
		_, _ = io.WriteString(w, "}\n")
	}
}

func (s *server) parseQuery(r *http.Request, body []byte, raw bool) (query.Request, error) {
	request, err := query.ParseRequest(body)
	request.Raw = raw
	request.Admin = s.roleOf(r) == admin
	return request, err
}

func (s *server) runQuery(r *http.Request, request query.Request) (*query.Result, error) {
	fresh, err := flag(r, "fresh")
	if err != nil {
		return nil, err
	}
	if !fresh {
		return s.service.Query(r.Context(), request)
	}
	timeout, err := duration(r, "timeout", defaultTimeout)
	if err != nil {
		return nil, err
	}
	return s.service.QueryFresh(r.Context(), request, timeout)
}
