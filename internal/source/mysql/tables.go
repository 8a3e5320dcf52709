package mysql

import (
	"context"
	"slices"
)

// Tables implements source.Source.
func (s *Source) Tables(ctx context.Context) ([]string, error) {
	results, err := s.strings(ctx, `SELECT TABLE_NAME FROM information_schema.TABLES
		WHERE TABLE_SCHEMA = DATABASE() AND TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED') ORDER BY 1`)
	return slices.Concat(results[0]...), err
}
