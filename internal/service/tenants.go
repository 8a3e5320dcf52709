package service

import (
	"context"

	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/service/tenant"
)

// tenantFilesAtOnce bounds the memory and the disk that requests for tenants' files take.
const tenantFilesAtOnce = 4

// TenantFile cuts one tenant's file, after waking the tables that sleep. The caller must close it.
func (s *Service) TenantFile(ctx context.Context, id string) (tenant.File, error) {
	ctx, cancel := s.bound(ctx)
	defer cancel()
	if s.Config().Tenants == nil {
		return tenant.File{}, replica.ErrNoTenants
	}
	if err := s.CheckReady(); err != nil {
		return tenant.File{}, err
	}
	s.scheduler.NoteQuery()
	var names []string
	for _, table := range s.catalog.Tables() {
		names = append(names, table.Name())
	}
	s.Wake(ctx, names)
	if err := s.cutting.Enter(ctx); err != nil {
		return tenant.File{}, err
	}
	defer s.cutting.Leave()
	return tenant.Open(ctx, s.catalog.Replica().Path(), id, s.Config())
}
