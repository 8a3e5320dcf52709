package status_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/service/status"
)

func TestAHookThatIsDroppedAtAStopIsLogged(t *testing.T) {
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }))
	defer receiver.Close()
	var log strings.Builder
	sender := status.StartHooks(map[string]string{"onSync": receiver.URL}, "default", slog.New(slog.NewTextHandler(&log, nil)))
	sender.Notify(status.Event{Kind: status.Synced, Table: "tried"})
	sender.Notify(status.Event{Kind: status.Synced, Table: "queued"})
	sender.Stop()
	require.Regexp(t, `(?s)"hook dropped" hook=onSync .*table=tried.*"hook dropped" hook=onSync .*table=queued`, log.String())
	require.NotContains(t, log.String(), receiver.URL)
}
