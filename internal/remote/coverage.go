package remote

import (
	"context"
	"regexp"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/wait"
)

// KeyColumns returns the key's columns.
func (r *Reader) KeyColumns() []source.Column { return r.at(r.Key) }

// Coverage says whether the source's log names every row whose place in the replica changes.
func (r *Reader) Coverage(ctx context.Context) (source.Coverage, error) {
	logSource, hasLog := r.link.Source.(source.LogSource)
	reason := ""
	switch {
	case !hasLog:
		reason = "only PostgreSQL has publications"
	case r.Keyless || !r.Unique || r.KeyNullable():
		reason = "it has no key that the source enforces and that Tideline can use"
	case r.Table.RowSecurity:
		reason = "row level security can hide a row with no write to it"
	case !dependsOnlyOnRow(r.where):
		reason = "its where may depend on the time or on other tables"
	}
	if reason != "" {
		return source.Coverage{Reason: reason}, nil
	}
	defer wait.Work(ctx)()
	return logSource.Coverage(ctx, r.Table, r.KeyColumns(), r.Definition.Publication)
}

var (
	beyondRow = regexp.MustCompile(`\b(select|table|current_\w+|localtime\w*|now|today|tomorrow|yesterday)\b`)
	call      = regexp.MustCompile(`([\w"]+)\s*\(`)
	// harmless are the words before a parenthesis that are known to look at nothing but their arguments.
	harmless = regexp.MustCompile(`^(and|or|not|in|any|all|when|then|else|cast|coalesce|nullif|lower|upper|length|abs|mod|trim)$`)
)

// dependsOnlyOnRow errs towards no.
func dependsOnlyOnRow(where string) bool {
	where = strings.ToLower(where)
	for _, match := range call.FindAllStringSubmatch(where, -1) {
		if !harmless.MatchString(match[1]) {
			return false
		}
	}
	return !beyondRow.MatchString(where)
}
