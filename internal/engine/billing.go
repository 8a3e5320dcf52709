package engine

import (
	"context"
	"time"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/pull"
	"github.com/tideline-sync/tideline/internal/remote"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/source"
)

// loggedListEvery is the time between looks for new tables, where each statement makes all later ones dearer.
const loggedListEvery = time.Hour

// TariffOf reports whether a source bills the rows that it reads, and on what terms.
func TariffOf(link *remote.Link) (tariff source.Tariff, billed bool) {
	if service, ok := link.Source.(source.Billed); ok {
		tariff = service.Tariff()
	}
	return tariff, tariff != source.Tariff{}
}

// ListEvery is the time between looks for new tables: the usual one, unless a source cannot afford that.
func (e *Engine) ListEvery(usual time.Duration) time.Duration {
	for _, link := range e.setup.Load().links {
		if tariff, _ := TariffOf(link); tariff.ScansLog {
			return max(usual, loggedListEvery)
		}
	}
	return usual
}

// pullMetered is pull.Next, with what the source charges put on the table's bill.
func (e *Engine) pullMetered(ctx context.Context, request pull.Request) (pull.Result, error) {
	metered, meter := source.WithMeter(ctx)
	result, err := pull.Next(metered, request)
	table := request.Table
	bill := &e.stateOf(table).bill
	if _, billed := TariffOf(request.Link); !billed {
		bill.setWarning("")
		return result, err
	}
	bill.add(meter.Usage())
	// A lasting failure recurs at the table's interval, and so counts as a pass.
	ended := IsLasting(err) || err == nil && result.Page.End != nil
	if !ended {
		return result, err
	}
	if err == nil && bill.hiddenIsDue() {
		// After a failure the old figure serves, and the next pass asks again.
		if rows, err := HiddenRows(ctx, request.Link, table.Definition); err == nil {
			bill.setHidden(rows)
		}
	}
	bill.endPass(table.Definition, result.Copy || err == nil && awaitsCopy(table))
	pace, _ := e.billedPace(table)
	bill.setWarning(pace.Warning)
	return result, err
}

// billedPace is a table's part in its source's budget. It reports false for a source that bills no rows.
func (e *Engine) billedPace(table replica.Table) (Pace, bool) {
	link, definition, err := e.Resolve(table.Definition)
	if err != nil {
		return Pace{}, false
	}
	tariff, billed := TariffOf(link)
	if !billed {
		return Pace{}, false
	}
	costs := []Cost{e.stateOf(table).bill.cost(table, definition)}
	for _, other := range e.Tables() {
		if other.ID != table.ID && other.SourceID == table.SourceID && other.Active() {
			costs = append(costs, e.stateOf(other).bill.cost(other, e.Config().Complete(other.Definition)))
		}
	}
	return PlanPaces(tariff, costs)[0], true
}

// billedInterval is the interval of a table: its own, or else what its source's budget allows.
func (e *Engine) billedInterval(table replica.Table, definition config.Table) time.Duration {
	if pace, billed := e.billedPace(table); billed {
		return pace.Interval
	}
	return definition.Interval.Or(config.DefaultInterval)
}

// recheckEvery is the time between a followed table's rechecks, or 0 for none.
func (e *Engine) recheckEvery(table replica.Table, definition config.Table) time.Duration {
	if pace, billed := e.billedPace(table); billed {
		return pace.Recheck
	}
	return definition.Recheck.Or(config.DefaultRecheck)
}

// pacedByBill reports that a table's polls follow a budget. Its rechecks must then go in one piece, or their slices
// would be taken for the cost of a poll.
func pacedByBill(link *remote.Link, definition config.Table) bool {
	_, billed := TariffOf(link)
	return billed && definition.Interval == nil
}
