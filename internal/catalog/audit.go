package catalog

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Audit counts at the source what the discovery's subset leaves out or leaves dangling, and returns warnings of that.
func (s Discovery) Audit(ctx context.Context) []string { return s.subset.audit(ctx) }

// audit takes nil.
func (p *sourcePlan) audit(ctx context.Context) []string {
	if p == nil {
		return nil
	}
	warnings, err := p.Audit(func(expressions []string) ([]int64, error) { return p.count(ctx, expressions) })
	if err != nil {
		return []string{fmt.Sprintf("subset: the rows on which keys disagree, and the references that lead nowhere, cannot be counted: %v", err)}
	}
	return warnings
}

func (p *sourcePlan) count(ctx context.Context, expressions []string) ([]int64, error) {
	counts := make([]int64, len(expressions))
	root, _ := p.Root()
	counting, ctx := errgroup.WithContext(ctx)
	counting.SetLimit(queriesAtOnce)
	for i, sql := range expressions {
		query := source.Query{Columns: []source.Column{source.Computed(sql, source.Integer)}, From: "(SELECT 1 AS one) t", Limit: 1, AllowRowSecurity: true, Zone: root.Zone}
		counting.Go(func() error {
			return p.link.Read(ctx, query, func(values row.Row) error {
				count, _ := values.Next()
				counts[i] = count.Int
				return nil
			})
		})
	}
	return counts, counting.Wait()
}

// auditEvery is how long a server's counts stand while its subset is unchanged. They take a query for most keys.
const auditEvery = time.Hour

// audit is the last count. of stands for the placements that it was made under.
type audit struct {
	warnings []string
	of       string
	at       time.Time
}

// Audit brings the counts among the warnings up to date, if that is due or forced.
func (k *Catalog) Audit(ctx context.Context, force bool) {
	k.auditing.Lock()
	defer k.auditing.Unlock()
	k.mu.Lock()
	subset, last := k.lastDiscovery.subset, k.lastDiscovery.audit
	k.mu.Unlock()
	next := audit{at: time.Now()}
	for _, t := range k.Tables() {
		next.of += t.Placement.Under + policy.Hash(t.Placement.Where)
	}
	if !force && subset != nil && next.of == last.of && time.Since(last.at) < auditEvery {
		return
	}
	next.warnings = subset.audit(ctx)
	k.mu.Lock()
	defer k.mu.Unlock()
	if ctx.Err() == nil {
		k.lastDiscovery.audit = next
	}
}
