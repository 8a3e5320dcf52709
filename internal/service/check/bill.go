package check

import (
	"context"
	"fmt"

	"github.com/tideline-sync/tideline/internal/scheduler/plan"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// sampleRows is how much of a table is read to learn what reading all of it costs.
const sampleRows = 10_000

// measure learns what a billed source charges for the table, by running the queries of its passes.
// count is what counting the table's rows has cost.
func (t *Table) measure(ctx context.Context, link *reader.Link, count source.Usage) error {
	definition := t.reader.Definition
	full, err := t.measureFullPass(ctx, link)
	if err != nil {
		return err
	}
	// The count has passed over all that where leaves out, which a sample may not have reached.
	full.Rows = max(full.Rows, count.Rows)
	var hidden int64
	if full.Estimated {
		hidden, err = reader.HiddenRows(ctx, link, definition)
		if err != nil {
			return err
		}
		full.Rows = max(full.Rows, hidden)
	}
	t.pass = full
	if !definition.Followed() {
		return nil
	}
	poll, err := t.measurePoll(ctx, link)
	t.pass = plan.WithHiddenRows(poll, definition, hidden)
	t.recheck = full
	// A recheck shares its poll's look at the catalog.
	t.recheck.Statements--
	return err
}

func (t *Table) measureFullPass(ctx context.Context, link *reader.Link) (source.Usage, error) {
	ctx, opening := source.WithMeter(ctx)
	r, err := reader.NewReader(ctx, link, t.reader.Definition)
	if err != nil {
		return source.Usage{}, err
	}
	if err := r.CheckNoNullKeys(ctx, ""); err != nil {
		return source.Usage{}, err
	}
	ctx, scanning := source.WithMeter(ctx)
	err = r.Scan(ctx, reader.Scan{Order: r.Key, Limit: sampleRows}, func(reader.Row) error { return nil })
	scan := scanning.Usage()
	if t.Rows > sampleRows {
		scale := float64(t.Rows) / sampleRows
		scan.Rows = int64(float64(scan.Rows) * scale)
		scan.Statements = int64(float64(scan.Statements) * scale)
	}
	return opening.Usage().Plus(scan), err
}

// measurePoll runs the queries of a poll that finds nothing new.
func (t *Table) measurePoll(ctx context.Context, link *reader.Link) (source.Usage, error) {
	ctx, meter := source.WithMeter(ctx)
	reader, err := reader.NewReader(ctx, link, t.reader.Definition)
	if err != nil {
		return source.Usage{}, err
	}
	newest, err := reader.Newest(ctx, "", 2)
	if err != nil {
		return source.Usage{}, err
	}
	if err := pollOutside(ctx, reader); err != nil {
		return source.Usage{}, err
	}
	// With no cursor value to start from, a poll goes over the whole table.
	if len(newest) == 0 {
		_, err = reader.Digests(ctx, "", "0", reader.Key)
		return meter.Usage(), err
	}
	_, err = reader.Digests(ctx, reader.CursorIs(">=", newest[0].Cursor), "0", reader.CursorOrder())
	if cursor := reader.Columns[reader.Cursor]; err == nil && cursor.Nullable {
		_, err = reader.Digests(ctx, cursor.IsNull(), "0", reader.Key)
	}
	return meter.Usage(), err
}

// pollOutside looks for the rows that have lately left where.
func pollOutside(ctx context.Context, reader *reader.Reader) error {
	if !reader.Filtered() {
		return nil
	}
	highest, err := reader.HighestCursor(ctx)
	if err != nil || len(highest) == 0 {
		return err
	}
	outside := reader.KeysOutside()
	_, err = outside.Digests(ctx, reader.CursorIs(">=", highest), "0", outside.Key)
	return err
}

func (t *Table) billedCost() string {
	basis := "by the source's own count"
	if t.pass.Estimated {
		basis = "an estimate, as the source does not report them"
	}
	return fmt.Sprintf("about %d rows read in %d statements (%s)", t.pass.Rows, t.pass.Statements, basis)
}
