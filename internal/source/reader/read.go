package reader

import (
	"context"
	"errors"
	"time"

	"github.com/tideline-sync/tideline/internal/row"
	"github.com/tideline-sync/tideline/internal/source"
)

// Busy is the time that the reader's queries have taken.
func (r *Reader) Busy() time.Duration { return *r.busy }

// read runs a query on the table, within its where. A query with its own From must apply that itself.
func (r *Reader) read(ctx context.Context, query source.Query, each func(row.Row) error) error {
	if query.From == "" {
		query.From = r.from
		query.Where = source.And(r.filter, query.Where)
	}
	return r.blameWhere(ctx, r.send(ctx, query, each))
}

func (r *Reader) send(ctx context.Context, query source.Query, each func(row.Row) error) error {
	query.AllowRowSecurity = r.Definition.AllowsRowSecurity()
	query.Table = r.Table.Name
	query.Zone = r.zone
	took, err := r.link.run(ctx, r.Definition.SourceTable, func(ctx context.Context, deliver func() error) error {
		delivering := false
		return r.link.Read(ctx, query, func(values row.Row) error {
			if !delivering {
				if err := deliver(); err != nil {
					return err
				}
				delivering = true
			}
			return each(values)
		})
	})
	if !errors.As(err, &source.WaitError{}) {
		*r.busy += took
		source.Charge(ctx, source.Usage{Time: took})
	}
	return r.conceal(query, err)
}

// noRows ends the Where of a query that is sent only to be checked.
const noRows = "1 = 0"

// blameWhere points a refusal at where, if the source counts the table's rows without it and not with it.
func (r *Reader) blameWhere(ctx context.Context, err error) error {
	if code, _ := source.CodeOf(err); r.where == "" || code != source.Refused {
		return err
	}
	count := func(where string) error {
		return r.send(ctx, source.Query{Columns: countColumn, From: r.Table.From, Where: where}, func(row.Row) error { return nil })
	}
	if refusal, refused := errors.AsType[*source.PermanentError](count(r.where)); refused && count("") == nil {
		return source.Permanent("correct the table's where", "%s", refusal.Cause)
	}
	return err
}
