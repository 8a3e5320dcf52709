package api

import (
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replicate"
	"github.com/tideline-sync/tideline/internal/service"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/workflows"
)

const defaultTimeout = 30 * time.Second

func (s *server) run(r *http.Request) (any, error) {
	wait, err := waitOf(r)
	if err != nil {
		return nil, err
	}
	return s.service.SyncAll(r.Context(), wait)
}

func (s *server) syncTable(r *http.Request) (any, error) {
	wait, err := waitOf(r)
	if err != nil {
		return nil, err
	}
	return s.service.SyncTable(r.Context(), tableName(r), wait)
}

func (s *server) status(*http.Request) (any, error) {
	status := s.service.Status()
	for i := range status.State {
		status.State[i] = s.linked(status.State[i])
	}
	return status, nil
}

func (s *server) tableStatus(r *http.Request) (any, error) {
	status, err := s.service.TableStatus(tableName(r))
	return s.linked(status), err
}

// linked adds where to find the table's workflow.
func (s *server) linked(status status.Table) status.Table {
	status.WorkflowID = workflows.ID(s.service.Name(), status.TableName)
	if s.options.TemporalUI != "" {
		status.WorkflowURL = s.options.TemporalUI + "/workflows/" + url.PathEscape(status.WorkflowID)
	}
	return status
}

func (s *server) addTable(r *http.Request) (any, error) {
	body, err := s.readBody(r)
	if err != nil {
		return nil, err
	}
	definition, err := config.ParseTable(body)
	if err != nil {
		return nil, err
	}
	status, err := s.service.Add(r.Context(), definition)
	return created{s.linked(status)}, err
}

func (s *server) removeTable(r *http.Request) (any, error) {
	drop, err := flag(r, "drop")
	if err != nil {
		return nil, err
	}
	return s.service.Remove(r.Context(), tableName(r), drop)
}

func (s *server) command(command catalog.Command) func(*http.Request) (any, error) {
	return func(r *http.Request) (any, error) {
		if err := s.service.Command(r.Context(), tableName(r), command); err != nil {
			return nil, err
		}
		return s.tableStatus(r)
	}
}

func (s *server) verifyTable(r *http.Request) (any, error) {
	repair, err := flag(r, "repair")
	if err != nil {
		return nil, err
	}
	return s.service.Verify(r.Context(), tableName(r), repair)
}

func (s *server) restoreTable(r *http.Request) (any, error) {
	all, err := flag(r, "all")
	if err != nil {
		return nil, err
	}
	discard, err := flag(r, "discard")
	if err != nil {
		return nil, err
	}
	mode := replicate.RestoreSameDatabase
	switch {
	case discard:
		mode = replicate.RestoreDiscard
	case all:
		mode = replicate.RestoreAll
	}
	return s.service.Restore(r.Context(), tableName(r), mode)
}

func tableName(r *http.Request) string { return pathValue(r, "name") }

// pathValue unescapes a part of the path where chi has matched the raw path, which it does only if that differs.
func pathValue(r *http.Request, key string) string {
	name := chi.URLParam(r, key)
	if plain, err := url.PathUnescape(name); err == nil && r.URL.RawPath != "" {
		return plain
	}
	return name
}

func flag(r *http.Request, name string) (bool, error) {
	if !r.URL.Query().Has(name) {
		return false, nil
	}
	set, err := strconv.ParseBool(r.URL.Query().Get(name))
	if err != nil {
		return false, config.Errorf("?%s= must be true or false", name)
	}
	return set, nil
}

// duration never returns a given value as zero, which means no limit.
func duration(r *http.Request, name string, otherwise time.Duration) (time.Duration, error) {
	if !r.URL.Query().Has(name) {
		return otherwise, nil
	}
	var given config.Duration
	if err := given.UnmarshalText([]byte(r.URL.Query().Get(name))); err != nil {
		return 0, config.Errorf("?%s=: %v", name, err)
	}
	return max(time.Duration(given), 1), nil
}

func waitOf(r *http.Request) (service.Wait, error) {
	timeout, err := duration(r, "timeout", defaultTimeout)
	if err != nil {
		return service.Wait{}, err
	}
	giveUp, err := duration(r, "giveUp", 0)
	return service.Wait{Timeout: timeout, GiveUp: giveUp}, err
}
