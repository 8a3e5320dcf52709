// Package check tries a configuration against its sources, and says what each table will do and cost.
// It changes nothing, and needs no data directory.
package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tideline-sync/tideline/internal/catalog"
	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/policy"
	"github.com/tideline-sync/tideline/internal/replica"
	"github.com/tideline-sync/tideline/internal/replicate/pull"
	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
	"github.com/tideline-sync/tideline/internal/sqlite"
)

// Table is what one table will do.
type Table struct {
	Table  string `json:"table"`
	Source string `json:"source"`
	Mode   string `json:"mode"`
	// Consistent is set for a member of its source's group. Any other table has an AloneReason.
	Consistent  bool     `json:"consistent,omitempty"`
	AloneReason string   `json:"alone_reason,omitempty"`
	Rows        int64    `json:"rows"`
	Key         []string `json:"key"`
	KeyOrigin   string   `json:"keyOrigin"`
	Cursor      string   `json:"cursorColumn,omitempty"`
	// LeftOut names the columns that are not copied.
	LeftOut []string `json:"leftOut,omitempty"`
	Masked  []string `json:"masked,omitempty"`
	// Differences name the columns for which a query can give another answer than at the source.
	Differences []reader.Difference `json:"differences,omitempty"`
	// Where is the SQL that the rows meet.
	Where string `json:"where,omitempty"`
	// Protection is what guards a followed table against late commits.
	Protection string `json:"protection,omitempty"`
	Sees       string `json:"sees"`
	Misses     string `json:"misses"`
	Every      string `json:"every"`
	// Watched says that the table also runs soon after each change.
	Watched bool   `json:"watched,omitempty"`
	Recheck string `json:"recheck,omitempty"`
	// Log says whether a table with a publication will use it.
	Log  string `json:"log,omitempty"`
	Cost string `json:"cost"`
	// RowsReadPerPoll and RowsReadPerDay are given for a source that bills them.
	RowsReadPerPoll int64    `json:"rowsReadPerPoll,omitempty"`
	RowsReadPerDay  int64    `json:"rowsReadPerDay,omitempty"`
	Warnings        []string `json:"warnings,omitempty"`
	Error           string   `json:"error,omitempty"`

	reader *reader.Reader
	// own is the definition as it was written.
	own config.Table
	// pass and recheck are what a billed source charges for those.
	pass, recheck source.Usage
}

// Report is what a configuration will do.
type Report struct {
	Tables         []Table `json:"tables"`
	RowsReadPerDay int64   `json:"rowsReadPerDay"`
	// OwnerSQL is what an owner of the source can run so that tables use its log. Tideline never runs it.
	OwnerSQL []string `json:"ownerSql,omitempty"`
	// Warnings concern the replica as a whole.
	Warnings []string `json:"warnings"`
}

// Run checks every table. It fails only if it cannot tell which tables there are.
// past is that of the replica, if there is one.
func Run(ctx context.Context, c *config.Config, past catalog.Past) (Report, error) {
	links, err := reader.Open(c)
	if err != nil {
		return Report{}, err
	}
	defer links.Close()
	discovery, err := catalog.List(ctx, c, links)
	if err == nil {
		// A server does not hold tenants against the source again, and this report is to have all that there is to say.
		past.Validated = slices.DeleteFunc(slices.Clone(past.Validated), func(name string) bool { return c.Tenants != nil && name == c.Tenants.Name() })
		err = discovery.Validate(ctx, c, links, past)
	}
	if err = cmp.Or(err, discovery.Err()); err != nil {
		return Report{}, err
	}
	report := Report{Tables: checkTables(ctx, c, links, toCheck(c, discovery, past.Tables)), Warnings: []string{}}
	report.Warnings = append(report.Warnings,
		slices.Concat(c.Warnings, discovery.Warnings, discovery.RuleWarnings, discovery.TenantWarnings, discovery.Audit(ctx), ruleWarnings(c, report.Tables))...)
	for _, name := range slices.Sorted(maps.Keys(links)) {
		statements, err := describeLog(ctx, links[name], report.soundTables(name), discovery.LogRefusals[name])
		if err != nil {
			report.Warnings = append(report.Warnings, fmt.Sprintf("source %q: cannot tell whether its log can be used: %v", name, err))
		}
		report.OwnerSQL = append(report.OwnerSQL, statements...)
	}
	for _, t := range report.Tables {
		report.RowsReadPerDay += t.RowsReadPerDay
	}
	return report, nil
}

func (r Report) soundTables(sourceName string) (tables []*Table) {
	for i, t := range r.Tables {
		if t.Source == sourceName && t.Error == "" {
			tables = append(tables, &r.Tables[i])
		}
	}
	return tables
}

// toCheck lists the definitions, with what the discovery and the records add to them.
func toCheck(c *config.Config, discovery catalog.Discovery, records []replica.Table) (definitions []config.Table) {
	later := slices.ContainsFunc(records, replica.Table.Copied)
	for i, definition := range slices.Concat(c.Tables, discovery.Tables) {
		name := sqlite.Fold(definition.DestTable)
		definition.Placement = discovery.Placements[name]
		definition.Restricted = discovery.Restricted
		definition.Seen.New = later && i >= len(c.Tables)
		if at := slices.IndexFunc(records, func(t replica.Table) bool { return sqlite.Fold(t.Name()) == name }); at >= 0 {
			definition.Seen = records[at].LastSeen()
		}
		if !discovery.Outside[name] {
			definitions = append(definitions, definition)
		}
	}
	return definitions
}

// ruleWarnings has nothing to say while any table could not be looked at.
func ruleWarnings(c *config.Config, tables []Table) []string {
	var stored []policy.Stored
	for _, t := range tables {
		if t.reader == nil {
			return nil
		}
		columns := slices.DeleteFunc(t.reader.Table.ColumnNames(), func(name string) bool { return slices.Contains(t.LeftOut, name) })
		stored = append(stored, policy.Stored{Rules: t.reader.Definition.Rules(), Columns: columns})
	}
	return catalog.RuleWarnings(c, stored)
}

func checkTables(ctx context.Context, c *config.Config, links reader.Links, definitions []config.Table) []Table {
	tables := make([]Table, len(definitions))
	sound := map[*reader.Link][]*Table{}
	away := map[string]error{}
	for i, definition := range definitions {
		t := &tables[i]
		t.own = definition
		t.Table = definition.DestTable
		t.Mode = definition.Mode()
		t.Source, _ = c.SourceName(definition)
		t.AloneReason = c.AloneReason(definition)
		link, definition, err := links.Resolve(c, definition)
		if err = cmp.Or(err, away[t.Source], definition.Placement.Err()); err == nil {
			err = t.try(ctx, link, definition)
		}
		if err != nil {
			t.Error = err.Error()
			if !reader.IsPermanent(err) {
				away[t.Source] = err
			}
			continue
		}
		sound[link] = append(sound[link], t)
	}
	for link, ofSource := range sound {
		describeTiming(c, link, ofSource)
		for _, t := range ofSource {
			t.describeCost()
			t.describeFallback()
		}
	}
	return tables
}

func (t *Table) try(ctx context.Context, link *reader.Link, definition config.Table) error {
	err := t.tryWith(ctx, link, definition)
	if errors.As(err, &reader.KeyError{}) && t.reader.MayDoWithoutKey() {
		return t.tryWith(ctx, link, definition, reader.BuiltKey{Unfit: t.reader.KeyNames()})
	}
	return err
}

func (t *Table) tryWith(ctx context.Context, link *reader.Link, definition config.Table, built ...reader.BuiltKey) error {
	p, err := reader.NewReader(ctx, link, definition, built...)
	if err != nil {
		return err
	}
	t.reader = p
	t.Key = p.KeyNames()
	t.KeyOrigin = p.KeyOrigin
	t.Warnings = p.Warnings()
	t.Rows = p.Table.Rows
	t.LeftOut = p.LeftOut()
	t.Masked = p.Masked()
	t.Differences = p.Differences()
	t.Where = p.Where()
	t.AloneReason = cmp.Or(t.AloneReason, p.Table.NoSnapshot)
	t.Consistent = t.AloneReason == ""
	if err := cmp.Or(pull.CheckSnapshot(p), p.Try(ctx), trySnapshot(ctx, link, p)); err != nil {
		return err
	}
	if err := cmp.Or(p.CheckNoNullKeys(ctx, ""), p.CheckUniqueKeys(ctx, ""), tryText(ctx, p)); err != nil {
		return err
	}
	longDecimals, err := p.FindLongDecimals(ctx)
	if err != nil {
		return err
	}
	t.Warnings = append(t.Warnings, longDecimals...)
	counting, count := source.WithMeter(ctx)
	if t.Rows == 0 || definition.Placement.Where != "" {
		t.Rows, err = p.Count(counting)
		if err != nil {
			return err
		}
	}
	if _, billed := link.Tariff(); billed {
		if err := t.measure(ctx, link, count.Usage()); err != nil {
			return err
		}
	}
	if !definition.Followed() {
		t.Sees = "inserts, updates, deletes and changed keys"
		t.Misses = "a change that is undone before the next pass"
		return nil
	}
	if t.Consistent || p.AlwaysCompares() {
		t.Cursor = p.Columns[p.Cursor].Name
		t.Sees = "inserts and updates, whatever their cursor"
		t.Misses = "deletes, unless reconcile is set"
		return nil
	}
	seen, err := link.Observe(ctx)
	if err != nil {
		return err
	}
	guard := p.Guard(seen)
	t.Cursor = p.Columns[p.Cursor].Name
	t.Protection = guard.String()
	t.Sees = fmt.Sprintf("inserts, and updates that move %q", t.Cursor)
	t.Misses = fmt.Sprintf("deletes, updates that leave %q alone, and rows that arrive with an old value", t.Cursor)
	if guard.Protection == source.Lookback {
		t.Misses += fmt.Sprintf(", as from a transaction that is open for over %v", guard.Lookback)
	}
	return nil
}

// trySnapshot runs a consistent table's query as a round would.
func trySnapshot(ctx context.Context, link *reader.Link, r *reader.Reader) error {
	if !r.Definition.IsConsistent() || r.Table.NoSnapshot != "" {
		return nil
	}
	snapshot, err := link.OpenSnapshot(ctx, []reader.Outline{r.Outline()})
	if err != nil {
		return err
	}
	defer snapshot.Close()
	frozen, err := reader.NewReader(ctx, link.Under(snapshot, r.Table), r.Definition)
	if err != nil {
		return err
	}
	return frozen.Try(ctx)
}

// tryText reads the rows whose text the source may be unable to convert, as a pass would.
func tryText(ctx context.Context, r *reader.Reader) error {
	if r.Dialect.Doubtful == nil {
		return nil
	}
	var doubts []string
	for _, column := range r.Columns {
		if doubt := r.Dialect.Doubtful(column); doubt != "" {
			doubts = append(doubts, doubt)
		}
	}
	if len(doubts) == 0 {
		return nil
	}
	return r.Scan(ctx, reader.Scan{Where: reader.Or(doubts...), Order: r.Key}, func(reader.Row) error { return nil })
}

// describeFallback says what brings the changes that a followed table's polls miss.
func (t *Table) describeFallback() {
	definition := t.reader.Definition
	if !definition.Followed() || t.Consistent {
		return
	}
	if t.Recheck != "" {
		t.Misses += "; a recheck brings all but the deletes every " + t.Recheck
	}
	if every := definition.Reconcile.Or(0); every > 0 {
		t.Misses += fmt.Sprintf("; reconcile brings those every %v", every)
	} else {
		t.Misses += "; set reconcile to bring those too"
	}
}

// describeCost says what a pass takes of the source.
func (t *Table) describeCost() {
	p := t.reader
	polled := p.Definition.Followed() && !p.AlwaysCompares()
	switch {
	case t.pass.Statements > 0:
		t.Cost = t.billedCost()
	case p.Definition.IsConsistent():
		t.Cost = fmt.Sprintf("a scan of about %d rows in each round of its group", t.Rows)
	case polled && p.CursorIndexed():
		t.Cost = "an index look-up; only new rows are sent"
	case polled:
		t.Cost = fmt.Sprintf("scans of about %d rows, as the cursor has no index", t.Rows)
	case p.Dialect.Hash == nil:
		t.Cost = fmt.Sprintf("about %d rows are read and sent; only what differs is written", t.Rows)
	case !p.Indexed:
		t.Cost = fmt.Sprintf("a scan of about %d rows that hashes or sorts them; only changed rows are sent", t.Rows)
	default:
		t.Cost = fmt.Sprintf("a scan of about %d rows; only changed rows are sent", t.Rows)
	}
}
