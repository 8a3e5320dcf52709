package service

import (
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/engine"
)

// Status is the whole replica as the API shows it.
type Status struct {
	SourceID string          `json:"sourceId"`
	Replica  string          `json:"replica"`
	PageSize int             `json:"pageSize"`
	Tables   []string        `json:"tables"`
	State    []engine.Status `json:"state"`
}

// Status describes every table.
func (s *Service) Status() Status {
	c := s.options.Config
	status := Status{SourceID: c.SourceID, Replica: s.Name(), PageSize: config.Timing{}.Or(c.Defaults).PageSize, Tables: []string{}, State: []engine.Status{}}
	for _, table := range s.engine.Tables() {
		status.Tables, status.State = append(status.Tables, table.Name()), append(status.State, s.engine.Status(table))
	}
	return status
}

// TableStatus describes one table.
func (s *Service) TableStatus(name string) (engine.Status, error) {
	table, err := s.engine.Find(name)
	if err != nil {
		return engine.Status{}, err
	}
	return s.engine.Status(table), nil
}

// Ready reports whether every table has its first copy.
func (s *Service) Ready() bool {
	tables := s.engine.Tables()
	for _, table := range tables {
		if !table.Ready {
			return false
		}
	}
	return len(tables) > 0 || s.discovered()
}
