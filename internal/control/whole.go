package control

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/replica"
)

// CheckNotComing fails if a table is not in the file yet, but may well be on its way. A reader of the catalog would take it
// for one that is gone. The name config.EveryTable asks about all.
func (s *Service) CheckNotComing(name string) error {
	tables := s.engine.Tables()
	if table, found := s.engine.Replica().Table(name); found && name != config.EveryTable {
		tables = []replica.Table{table}
	} else if len(s.unresolvedPatterns()) > 0 {
		return errors.New("the tables of this replica's source have not been listed yet; try again")
	} else if name != config.EveryTable {
		return nil
	}
	if at := slices.IndexFunc(tables, s.isComing); at >= 0 {
		return fmt.Errorf("table %q %w", tables[at].Name(), replica.ErrNotWhole)
	}
	return nil
}

// isComing leaves out a table that waits for someone to act, since that may be for ever.
func (s *Service) isComing(table replica.Table) bool {
	progress, err := s.engine.Progress(table.Name())
	return err == nil && table.Live == nil && table.Active() && (progress.Failure == nil || !progress.Failure.Lasting)
}
