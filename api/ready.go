package api

import (
	"fmt"
	"net/http"
	"time"

	"github.com/tideline-sync/tideline/internal/service/status"
)

// ready needs no token, so its errors name no table.
func (s *server) ready(r *http.Request) (any, error) {
	maxLag, err := duration(r, "maxLag", 0)
	if err != nil {
		return nil, err
	}
	if err := s.service.CheckReady(); err != nil {
		return nil, err
	}
	if maxLag == 0 {
		return "ready", nil
	}
	for _, table := range s.service.Statuses() {
		if lags(table, maxLag) {
			return nil, fmt.Errorf("a table lags by more than %s; status shows which", maxLag)
		}
	}
	return "ready", nil
}

func lags(table status.Table, maxLag time.Duration) bool {
	return !table.MayLag && (table.LagSeconds == nil || *table.LagSeconds > maxLag.Seconds())
}
