package api_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tideline-sync/tideline/internal/test/testbed"
)

func TestHooksFireOnChangesOfState(t *testing.T) {
	db := shop(t, testbed.SQLite)
	var mu sync.Mutex
	var tried, events []string
	// The receiver fails the first attempt of each event.
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var call struct {
			ID, Event string
			Upserted  int
		}
		_ = json.NewDecoder(r.Body).Decode(&call)
		mu.Lock()
		defer mu.Unlock()
		if !slices.Contains(tried, call.ID) {
			tried = append(tried, call.ID)
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		events = append(events, fmt.Sprint(call.Event, " ", call.Upserted))
	}))
	defer receiver.Close()

	t.Run("while serving", func(t *testing.T) {
		r := serve(t, db.URL, fmt.Sprintf("tables: [item]\nhooks: {onStart: &url %q, onStop: *url, onSync: *url, onError: *url, onRecover: *url}", receiver.URL))
		r.Sync()
		r.Sync()
		db.Exec("ALTER TABLE item RENAME TO away")
		for range 3 {
			require.Contains(t, r.Do("POST /replicate/run", ""), "does not exist")
		}
		db.Exec("ALTER TABLE away RENAME TO item")
		r.Sync()
		testbed.Wait(t, "the hooks", func() bool {
			mu.Lock()
			defer mu.Unlock()
			return len(events) >= 4
		})
	})
	mu.Lock()
	defer mu.Unlock()
	require.Equal(t, []string{"onStart 0", "onSync 3", "onError 0", "onRecover 0", "onStop 0"}, events)
}

func TestAReceiverThatNeverAnswersDelaysNothing(t *testing.T) {
	release := make(chan struct{})
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer receiver.Close()
	defer close(release)
	db, r := servedShop(t, fmt.Sprintf("hooks: {onStart: &url %q, onSync: *url}", receiver.URL))
	db.Exec("DELETE FROM item")
	require.EqualValues(t, 3, r.Sync()[0].RowsDeleted)
}

func TestEveryChangeToATableGivesAnOnSync(t *testing.T) {
	bodies := make(chan string, 10)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		bodies <- string(body)
	}))
	t.Cleanup(receiver.Close)
	db, r := servedShop(t, fmt.Sprintf("hooks: {onSync: %q}", receiver.URL))
	r.subscribe(t, `"keys": true`)
	expect := func(fields string) {
		t.Helper()
		testbed.Wait(t, "a hook", func() bool { return len(bodies) > 0 })
		require.Contains(t, <-bodies, `"table":"item",`+fields+"}")
	}
	expect(`"upserted":3`)
	// The pause keeps a pass from coming between the two statements.
	r.Do("POST /replicate/tables/item/pause", "")
	db.Exec("DELETE FROM item", "ALTER TABLE item ADD more")
	r.Do("POST /replicate/tables/item/resume", "")
	r.Sync()
	expect(`"deleted":3,"rebuilt":true`)
	db.Exec("INSERT INTO item (id) VALUES (1)")
	r.Sync()
	expect(`"upserted":1`)
	r.Do("DELETE /replicate/tables/item?drop=true", "")
	expect(`"deleted":1,"dropped":true`)
}
