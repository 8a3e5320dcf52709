package httpsql_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

const token = "hush-hush"

var services = map[string]func(endpoint, token string) httpsql.Service{"D1": httpsql.D1, "Hrana": httpsql.Hrana, "StarbaseDB": httpsql.Starbase}

func listen(t *testing.T, handler http.HandlerFunc) (url string, calls *atomic.Int64) {
	calls = new(atomic.Int64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		handler(w, r)
	}))
	t.Cleanup(server.Close)
	return server.URL, calls
}

func TestRetryAfterHoldsBackEveryCall(t *testing.T) {
	for name, open := range services {
		url, calls := listen(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", "600")
			w.WriteHeader(http.StatusTooManyRequests)
		})
		service := open(url+"/"+name, token)
		for range 3 {
			_, err := service.Query(t.Context(), "SELECT 1")
			require.ErrorContains(t, err, "429", name)
			require.False(t, source.IsPermanent(err), name)
		}
		require.EqualValues(t, 1, calls.Load(), name)
	}
}

func TestD1TellsAQueryThatIsTooHeavyFromTooManyOnlyByItsWords(t *testing.T) {
	for message, isTooHeavy := range map[string]bool{
		"D1 DB exceeded its CPU time limit and was reset.":         true,
		"D1 DB's isolate exceeded its memory limit and was reset.": true,
		"D1 DB is overloaded. Too many requests queued.":           false,
	} {
		url, _ := listen(t, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusTooManyRequests)
			fmt.Fprintf(w, `{"success": false, "errors": [{"code": 7429, "message": %q}]}`, message)
		})
		_, err := httpsql.D1(url, token).Query(t.Context(), "SELECT 1")
		require.Error(t, err)
		require.Equal(t, isTooHeavy, errors.Is(err, source.ErrReplyTooLarge), message)
	}
}

func TestDatabasesOfOneD1AccountShareItsAllowance(t *testing.T) {
	url, calls := listen(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "600")
		w.WriteHeader(http.StatusTooManyRequests)
	})
	for _, database := range []string{"a", "b"} {
		_, err := httpsql.D1(url+"/accounts/x/d1/database/"+database+"/raw", token).Query(t.Context(), "SELECT 1")
		require.ErrorContains(t, err, "429")
	}
	require.EqualValues(t, 1, calls.Load())
}

func TestATokenNeverFollowsARedirectElsewhere(t *testing.T) {
	elsewhere, calls := listen(t, func(http.ResponseWriter, *http.Request) {})
	url, _ := listen(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, elsewhere, http.StatusTemporaryRedirect)
	})
	for name, open := range services {
		_, err := open(url, token).Query(t.Context(), "SELECT 1")
		require.ErrorContains(t, err, "redirects elsewhere", name)
	}
	require.Zero(t, calls.Load())
}

func TestAnEndlessReplyIsCutOff(t *testing.T) {
	url, _ := listen(t, func(w http.ResponseWriter, _ *http.Request) {
		for chunk, err := strings.Repeat(" ", 1<<20), error(nil); err == nil; {
			_, err = fmt.Fprint(w, chunk)
		}
	})
	_, err := httpsql.Hrana(url, token).Query(t.Context(), "SELECT 1")
	require.ErrorIs(t, err, source.ErrReplyTooLarge)
}

func TestAStrangeReplyIsNeverTakenForNoRows(t *testing.T) {
	for _, body := range []string{"", "{}", "<html>", `{"result": {}}`, `{"success": true, "result": [{}]}`, `{"error": "bad ` + token + `"}`} {
		url, _ := listen(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, body) })
		for name, open := range services {
			_, err := open(url, token).Query(t.Context(), "SELECT 1")
			require.Error(t, err, "%s: %s", name, body)
			require.NotContains(t, err.Error(), token)
		}
	}
}
