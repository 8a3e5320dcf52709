package service

import (
	"errors"
	"slices"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/status"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Status is the whole replica as the API shows it.
type Status struct {
	SourceID string         `json:"sourceId"`
	Replica  string         `json:"replica"`
	PageSize int            `json:"pageSize"`
	Tables   []string       `json:"tables"`
	State    []status.Table `json:"state"`
	// Groups holds the consistent group of each source that has one.
	Groups []catalog.Group `json:"groups"`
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
		State:    s.Statuses(),
	}
	for _, table := range status.State {
		status.Tables = append(status.Tables, table.TableName)
	}
	status.Groups = s.catalog.Groups()
	status.Warnings = s.warnings()
	return status
}

// Statuses is the State of Status.
func (s *Service) Statuses() []status.Table { return s.reporter.Statuses(s.catalog.Tables()...) }

func (s *Service) warnings() []string {
	warnings := append([]string{}, s.catalog.Replica().Health().Warnings()...)
	warnings = append(warnings, s.catalog.Warnings()...)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reloadWarning != "" {
		warnings = append(warnings, s.reloadWarning)
	}
	return warnings
}

// TableStatus describes one table.
func (s *Service) TableStatus(name string) (status.Table, error) {
	table, err := s.catalog.Find(name)
	if err != nil {
		return status.Table{}, err
	}
	return s.reporter.Statuses(table)[0], nil
}

// CheckReady fails unless the file is sound, and every table has its first copy. Its errors name no table.
func (s *Service) CheckReady() error {
	if s.catalog.Replica().Damage() != nil {
		return errors.New("the replica is damaged; status says what to do")
	}
	unreadable := s.catalog.Unreadable()
	if len(unreadable) > 0 && slices.ContainsFunc(s.catalog.Tables(), func(t replica.Table) bool { return unreadable[sqlite.Fold(t.Name())] != nil }) {
		return errors.New("a table holds what its rules keep out, and is not served; status shows which")
	}
	if !s.catalog.Ready() {
		return errors.New("a table does not have its first copy yet")
	}
	return nil
}
