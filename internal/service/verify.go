package service

import (
	"context"
	"errors"
	"fmt"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/verify"
)

// compareAttempts bounds how often a comparison starts over because the table's columns changed under it.
const compareAttempts = 3

// Verify compares a table with its source. With repair, it reads a faulty table again, and compares once more.
func (s *Service) Verify(ctx context.Context, name string, repair bool) (verify.Report, error) {
	ctx, cancel := s.bound(ctx)
	defer cancel()
	table, err := s.catalog.Find(name)
	if err != nil {
		return verify.Report{}, err
	}
	// A replica that is being served is a moment behind, which is no fault. One that is not is left as it is.
	catchUp := func() error { return s.runPass(ctx, name) }
	if s.oneShot() || table.Paused {
		catchUp = func() error { return nil }
	}
	report, err := s.compare(ctx, table, catchUp)
	if err == nil && repair && report.Faulty {
		if table.Paused {
			return report, fmt.Errorf("table %q %w", name, ErrPaused)
		}
		err = s.repair(ctx, table, &report)
	}
	report.Table = table.Name()
	if err != nil {
		report.Error = err.Error()
	}
	return report, nil
}

// repair reads every row again. The report keeps its faults, and takes the rows that are unjudged afterwards.
func (s *Service) repair(ctx context.Context, table replica.Table, report *verify.Report) error {
	pass := func() error { return s.runPass(ctx, table.Name()) }
	if err := s.engine.Control(ctx, table.Name(), catalog.Repair); err != nil {
		return err
	}
	if err := pass(); err != nil {
		return err
	}
	after, err := s.compare(ctx, table, pass)
	if err != nil {
		return err
	}
	report.Repaired = !after.Faulty
	report.Unjudged = after.Unjudged
	return nil
}

func (s *Service) compare(ctx context.Context, table replica.Table, catchUp func() error) (verify.Report, error) {
	for attempt := 1; ; attempt++ {
		p, err := s.catalog.Reader(ctx, table.Definition)
		if err != nil {
			return verify.Report{}, err
		}
		report, err := verify.Table(ctx, s.catalog.Replica(), p, catchUp)
		if !errors.Is(err, replica.ErrReshaped) || attempt == compareAttempts {
			return report, err
		}
	}
}

func (s *Service) runPass(ctx context.Context, name string) error {
	result, err := s.SyncTable(ctx, name, Wait{GiveUp: GiveUpAfter})
	switch {
	case err != nil:
		return err
	case result.PerTable[0].Error != "" && !result.PerTable[0].Paused:
		return errors.New(result.PerTable[0].Error)
	case result.PerTable[0].MorePagesAvailable:
		return fmt.Errorf("table %q %w", name, ErrPaused)
	default:
		return nil
	}
}
