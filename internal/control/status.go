package control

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
	// Groups holds the consistent group of each source that has one.
	Groups []engine.Group `json:"groups"`
	// Warnings concern the replica as a whole.
	Warnings []string `json:"warnings"`
}

// Status describes every table.
func (s *Service) Status() Status {
	c := s.Config()
	status := Status{
		SourceID: c.SourceID,
		Replica:  s.Name(),
		PageSize: config.Timing{}.Or(c.Defaults).PageSize,
		Tables:   []string{},
		State:    []engine.Status{},
	}
	for _, table := range s.engine.Tables() {
		status.Tables = append(status.Tables, table.Name())
		status.State = append(status.State, s.engine.Status(table))
	}
	status.Groups = s.engine.Groups()
	status.Warnings = s.warnings()
	return status
}

func (s *Service) warnings() []string {
	warnings := append([]string{}, s.engine.Warnings()...)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reloadWarning != "" {
		warnings = append(warnings, s.reloadWarning)
	}
	return warnings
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
	if len(s.unresolvedPatterns()) > 0 {
		return false
	}
	for _, table := range s.engine.Tables() {
		if !s.engine.IsReady(table) {
			return false
		}
	}
	return true
}
