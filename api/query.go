package api

import (
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/tideline-sync/tideline/internal/query"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

// sendTimeout bounds how long a client that does not read can hold a result's memory.
const sendTimeout = 30 * time.Second

func (s *server) query(raw bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		// This precedes the query's snapshot, so that no table falls between the two.
		coming := s.comingMember(r)
		body, err := readBody(r)
		var result *query.Result
		if err == nil {
			result, err = s.runQuery(r, body, raw)
		}
		if err != nil {
			writeError(w, statusOf(err), err.Error())
			return
		}
		defer result.Release()
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(sendTimeout))
		setType(w, "application/json")
		// A failure means that the client has gone.
		_, _ = io.WriteString(w, "{"+coming+`"result":`)
		_, _ = result.WriteTo(w)
		_, _ = io.WriteString(w, "}\n")
	}
}

func wantsWhole(r *http.Request) bool { return r.Header.Get(httpsql.WholeHeader) == "true" }

// comingMember is the part of a reply that names the tables which are on their way, if the request wants them whole.
func (s *server) comingMember(r *http.Request) string {
	if !wantsWhole(r) {
		return ""
	}
	names, _ := json.Marshal(s.service.Coming()) // Strings always encode.
	return `"coming":` + string(names) + ","
}

func (s *server) runQuery(r *http.Request, body []byte, raw bool) (*query.Result, error) {
	request, err := query.ParseRequest(body)
	if err != nil {
		return nil, err
	}
	request.Raw = raw
	request.Admin = s.roleOf(r) == admin
	request.Whole = wantsWhole(r)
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
