package check

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/reader"
)

// describeLog says which tables of a source will use its log. It returns the SQL by which an owner lets the others do so.
// refusal is nil unless the publications have what must stay at the source.
func describeLog(ctx context.Context, link *reader.Link, tables []*Table, refusal error) (ownerSQL []string, err error) {
	tables = slices.DeleteFunc(slices.Clone(tables), func(t *Table) bool { return t.reader.Definition.Publication == "" && !t.Consistent })
	if !slices.ContainsFunc(tables, func(t *Table) bool { return t.reader.Definition.Publication != "" }) {
		return nil, nil
	}
	var obstacles []source.Obstacle
	if logSource, hasLog := link.Source.(source.LogSource); hasLog {
		obstacles, err = logSource.LogObstacles(ctx)
	}
	if err != nil {
		return nil, err
	}
	var general []string
	if refusal != nil {
		general = append(general, "the publication has what must stay at the source")
	}
	for _, obstacle := range obstacles {
		general = append(general, obstacle.Reason)
		if obstacle.SQL != "" {
			ownerSQL = append(ownerSQL, obstacle.SQL)
		}
	}
	reasons, missing, err := coverAll(ctx, tables)
	if err != nil {
		return nil, err
	}
	for _, t := range tables {
		t.Log = "used by a server, which then reads only the changed rows"
		if all := slices.Concat(reasons[t], general); len(all) > 0 {
			t.Log = "not used, as " + strings.Join(all, ", and ")
		}
	}
	for _, statement := range slices.Sorted(maps.Keys(missing)) {
		names := slices.Compact(slices.Sorted(slices.Values(missing[statement])))
		ownerSQL = append(ownerSQL, statement+" ONLY "+strings.Join(names, ", ONLY ")+";")
	}
	if slices.ContainsFunc(slices.Concat(slices.Collect(maps.Values(missing))...), func(name string) bool { return strings.HasSuffix(name, ")") }) {
		ownerSQL = append(ownerSQL, "-- Change a table's list of columns along with its key or replica identity, or the application's updates fail.")
	}
	return ownerSQL, nil
}

// coverAll returns why tables cannot use the log, and the names to publish, by the start of the statement that does so.
func coverAll(ctx context.Context, tables []*Table) (reasons map[*Table][]string, missing map[string][]string, err error) {
	reasons = map[*Table][]string{}
	missing = map[string][]string{}
	var inGroup []string
	// never holds the members that move alone if the others use the log.
	var never []*Table
	for _, t := range tables {
		publication := t.reader.Definition.Publication
		coverage := source.Coverage{Reason: "it has no publication"}
		if publication != "" {
			coverage, err = t.reader.Coverage(ctx)
		}
		if err != nil {
			return nil, nil, err
		}
		if coverage.Reason == "" {
			continue
		}
		reasons[t] = []string{coverage.Reason}
		switch {
		case !t.Consistent:
		case len(coverage.Missing) == 0 && !t.reader.Definition.IsConsistent():
			never = append(never, t)
		default:
			inGroup = []string{fmt.Sprintf("%q of its group cannot use it", t.Table)}
		}
		statement := "CREATE PUBLICATION %s FOR TABLE"
		if coverage.Exists {
			statement = "ALTER PUBLICATION %s ADD TABLE"
		}
		statement = fmt.Sprintf(statement, `"`+strings.ReplaceAll(publication, `"`, `""`)+`"`)
		if len(coverage.Missing) > 0 {
			missing[statement] = append(missing[statement], coverage.Missing...)
		}
	}
	for _, t := range tables {
		if t.Consistent && reasons[t] == nil {
			reasons[t] = inGroup
		}
	}
	if slices.ContainsFunc(tables, func(t *Table) bool { return t.Consistent && reasons[t] == nil }) {
		for _, t := range never {
			t.Consistent, t.AloneReason = false, "the others use the log, and "+reasons[t][0]
		}
	}
	return reasons, missing, nil
}
