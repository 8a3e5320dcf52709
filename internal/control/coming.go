package control

import (
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

// Coming names the tables that are on their way, but not in the file yet. A reader of the catalog would take them for ones
// that are gone. The names may include httpsql.AnyTable.
func (s *Service) Coming() []string {
	names := []string{}
	for _, table := range s.catalog.Tables() {
		if table.Live == nil && !s.waitsForSomeone(table) {
			names = append(names, table.Name())
		}
	}
	if len(s.unresolvedPatterns()) > 0 {
		names = append(names, httpsql.AnyTable)
	}
	return names
}

func (s *Service) waitsForSomeone(table replica.Table) bool {
	progress, err := s.reporter.Progress(table.Name())
	return err != nil || table.Paused || progress.Failure != nil && progress.Failure.Lasting
}
