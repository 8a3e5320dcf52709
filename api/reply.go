package api

import (
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replica/query"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/service/tenant"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// created is a result that is answered with 201.
type created struct{ result any }

// handle wraps a handler's outcome in the envelope.
func handle(handler func(*http.Request) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		result, err := handler(r)
		if err != nil {
			writeJSON(w, statusOf(err), failureOf(err))
			return
		}
		status := http.StatusOK
		if c, ok := result.(created); ok {
			status = http.StatusCreated
			result = c.result
		}
		writeJSON(w, status, map[string]any{"result": result})
	}
}

// statusOf treats any error that the caller cannot correct as transient.
func statusOf(err error) int {
	var badQuery *query.Error
	switch {
	case errors.Is(err, errBodyTooLarge):
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, errBodyTooSlow):
		return http.StatusRequestTimeout
	case errors.Is(err, catalog.ErrNotReplicated), errors.Is(err, tenant.ErrUnknown):
		return http.StatusNotFound
	case errors.Is(err, catalog.ErrExists), errors.Is(err, service.ErrPaused):
		return http.StatusConflict
	case reader.IsPermanent(err), errors.As(err, &badQuery), errors.As(err, &replica.WithheldError{}):
		return http.StatusBadRequest
	default:
		return http.StatusServiceUnavailable
	}
}

// failure is the body of a reply that is no result. Programs go by Code, since the wording may change.
type failure struct {
	Error    string               `json:"error"`
	Code     string               `json:"code,omitempty"`
	Progress *status.CopyProgress `json:"progress,omitempty"`
}

func failureOf(err error) failure {
	f := failure{Error: err.Error()}
	var copying service.CopyingError
	switch {
	case errors.As(err, &copying):
		f.Code = httpsql.CodeCopying
		f.Progress = copying.Progress
	case errors.As(err, &replica.WithheldError{}):
		f.Code = httpsql.CodeWithheld
	case errors.Is(err, query.ErrTooSlow):
		f.Code = httpsql.CodeTooSlow
	case errors.Is(err, query.ErrTooLarge):
		f.Code = httpsql.CodeTooLarge
	}
	return f
}

func writeError(w http.ResponseWriter, status int, message string) {
	writeJSON(w, status, failure{Error: message})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	beginReply(w, "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // A failure means that the client has gone.
}

// sendTimeout bounds how long a client that does not read can hold a reply's memory.
const sendTimeout = 30 * time.Second

func allowToSend(w http.ResponseWriter) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(sendTimeout)) // A writer that has no deadlines needs none.
}

// beginReply must come just before the body is written.
func beginReply(w http.ResponseWriter, contentType string) {
	allowToSend(w)
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}
