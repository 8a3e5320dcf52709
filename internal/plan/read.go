package plan

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Busy is the time that the plan's queries have taken.
func (p *Plan) Busy() time.Duration { return *p.busy }

// read runs a query on the table, within its where. A query with its own From must apply that itself.
func (p *Plan) read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	if query.From == "" {
		query.From = p.from
		query.Where = And(p.filter, query.Where)
	}
	return p.blameWhere(ctx, p.send(ctx, query, each))
}

func (p *Plan) send(ctx context.Context, query source.Query, each func(row.Row) error) error {
	query.AllowRowSecurity = p.Definition.AllowsRowSecurity()
	select {
	case p.link.turns <- struct{}{}:
		defer func() { <-p.link.turns }()
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func(start time.Time) { *p.busy += time.Since(start) }(time.Now())
	return p.link.Read(ctx, query, each)
}

// blameWhere points a refusal at where, if the source counts the table's rows without it and not with it.
func (p *Plan) blameWhere(ctx context.Context, err error) error {
	var refusal *source.LastingError
	if p.where == "" || !errors.As(err, &refusal) || refusal.Remedy != source.QueryRemedy {
		return err
	}
	count := func(where string) error {
		return p.send(ctx, source.Query{Columns: countColumn, From: p.Table.From, Where: where}, func(row.Row) error { return nil })
	}
	if errors.As(count(p.where), &refusal) && count("") == nil {
		return source.Lasting("correct the table's where", "%s", refusal.Cause)
	}
	return err
}
