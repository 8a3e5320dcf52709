package catalog

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tideline-sync/tideline/internal/config"
	"github.com/tideline-sync/tideline/internal/source"
)

// publications warns of what a stream would carry against the rules. Tideline takes only keys from it, but the server
// sends every column of every table that is published.
func (v *vetting) publications(ctx context.Context) {
	for _, name := range slices.Sorted(maps.Keys(v.links)) {
		var definitions []config.Table
		var publications []string
		limited := len(v.config.Exclude) > 0 || len(v.config.AllEntries()) > 0 || v.config.HasSubset(name)
		for _, own := range v.definitions() {
			if from, _ := v.config.SourceName(own); from == name {
				definitions = append(definitions, v.config.Complete(own))
				publications = append(publications, v.config.PublicationOf(own))
				limited = limited || own.Where != "" || len(own.ExcludeColumns)+len(own.Mask) > 0
			}
		}
		publications = slices.DeleteFunc(slices.Compact(publications), func(p string) bool { return p == "" })
		logSource, hasLog := v.links[name].Source.(source.LogSource)
		if !hasLog || len(publications) == 0 || !limited || v.Failures[name] != nil {
			continue
		}
		published, err := logSource.Published(ctx, publications)
		if err != nil {
			v.RuleWarnings = append(v.RuleWarnings, fmt.Sprintf("source %q: cannot tell whether its log carries more than the rules allow: %v", name, err))
		}
		var excess []string
		for _, table := range published {
			if what := v.excessOf(name, table, definitions); what != "" && !slices.Contains(excess, what) {
				excess = append(excess, what)
			}
		}
		if len(excess) > 0 {
			v.RuleWarnings = append(v.RuleWarnings, fmt.Sprintf("the log sends what is excluded, masked or filtered, though none of it is stored: %s; "+
				"publish only the replicated tables, and from PostgreSQL 15 only their keys, as tideline check prints for a new publication", NameSome(excess)))
		}
	}
}

// excessOf is empty if the rules allow all that is published of a table.
func (v *vetting) excessOf(sourceName string, table source.Published, definitions []config.Table) string {
	name := nameOf(table.Listed)
	root := config.ParseName(table.Root)
	at := slices.IndexFunc(definitions, func(d config.Table) bool { return config.ParseName(d.SourceTable).MayBe(root) })
	definition := v.config.Complete(config.Table{Source: sourceName})
	if at >= 0 {
		definition = definitions[at]
	}
	beyondKey := slices.DeleteFunc(slices.Clone(table.Columns), func(column string) bool { return slices.Contains(table.Key, column) })
	inSubset := definition.SubsetID != "" && !v.config.Subset.TakesWhole(root)
	if len(beyondKey) > 0 && (definition.Where != "" || inSubset) || at < 0 && v.config.Excludes(root) {
		return "all rows of " + name.String()
	}
	covered := slices.DeleteFunc(slices.Clone(table.Columns), func(column string) bool { return !definition.RuleFor(table.Root, column).Covers() })
	if len(covered) == 0 {
		return ""
	}
	return name.String() + " (" + strings.Join(covered, ", ") + ")"
}
