package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
	"github.com/tideline-sync/tideline/internal/source/httpsql"
)

// hyperdrive reaches PostgreSQL through StarbaseDB, one statement to a request.
type hyperdrive struct{ service httpsql.Service }

// OverHTTP prepares a source behind a StarbaseDB endpoint that has ?source=hyperdrive.
func OverHTTP(service httpsql.Service, schema string) *Source {
	return &Source{link: &hyperdrive{service}, server: &server{schema: schema}}
}

func (h *hyperdrive) address() string { return h.service.Address() }

func (h *hyperdrive) closeIdle() { h.service.CloseIdle() }

func (h *hyperdrive) close() { h.closeIdle() }

func (h *hyperdrive) run(ctx context.Context, queries []source.Query, each func(int, [][]byte) error) error {
	for i, query := range queries {
		rows, err := h.service.Query(ctx, asText(query))
		if err != nil {
			return h.explain(ctx, err)
		}
		for _, values := range rows {
			if len(values) != len(query.Columns) {
				return fmt.Errorf("StarbaseDB sent %d values for %d columns", len(values), len(query.Columns))
			}
			texts := make([][]byte, len(values))
			for j, value := range values {
				if text, ok := value.(string); ok {
					texts[j] = append([]byte{}, text...)
				}
			}
			if err := each(i, texts); err != nil {
				return err
			}
		}
	}
	return nil
}

// asText has the server write each value as text, since the Worker's driver would round it.
//
// There is no transaction to put the settings in, so the statement applies them itself: the lateral reference makes
// them run first. Being volatile, they also keep the statement out of Hyperdrive's cache.
func asText(query source.Query) string {
	var inner, outer []string
	for i, column := range query.Columns {
		inner = append(inner, fmt.Sprintf("%s AS c%d", column.Expr, i))
		// format calls the type's output function, which a cast does not for boolean, char and inet.
		outer = append(outer, fmt.Sprintf("CASE WHEN num_nulls(q.c%[1]d) = 0 THEN format('%%s', q.c%[1]d) END AS c%[1]d", i))
	}
	return fmt.Sprintf(`SELECT %s FROM (SELECT concat(%s, %s, set_config('transaction_read_only', 'on', true)) AS applied OFFSET 0) s,
		LATERAL (SELECT * FROM (%s) page WHERE s.applied IS NOT NULL OFFSET 0) q`,
		strings.Join(outer, ", "), settings, zoneSetting(query), query.SQL(strings.Join(inner, ", "))+" OFFSET 0")
}

// StarbaseDB passes on PostgreSQL's message without its code.
var codesByMessage = []struct {
	message *regexp.Regexp
	code    string
}{
	{regexp.MustCompile(`authentication failed|role .* does not exist`), "28000"},
	{regexp.MustCompile(`permission denied`), insufficientPrivilege},
	{regexp.MustCompile(`^canceling statement due to (statement timeout|user request)`), "57014"},
	{regexp.MustCompile(`^invalid byte sequence`), invalidBytes},
	{regexp.MustCompile(`^character with byte sequence`), untranslatable},
	{regexp.MustCompile(`^relation .* does not exist`), "42P01"},
	{regexp.MustCompile(`read-only transaction`), "25006"},
	{regexp.MustCompile(`invalid input|out of range`), "22000"},
	{regexp.MustCompile(`does not exist|syntax error|must be type|could not identify|division by zero|unrecognized configuration`), "42000"},
}

// explain asks for the server's version when it does not understand a query, as there is no greeting that tells it.
func (h *hyperdrive) explain(ctx context.Context, err error) error {
	err = classifyMessage(err)
	if !hasCode(err, "42000") && !hasCode(err, "42P01") {
		return err
	}
	rows, _ := h.service.Query(ctx, "SELECT current_setting('server_version')")
	if len(rows) != 1 || len(rows[0]) != 1 {
		return err
	}
	return cmp.Or(checkVersion(fmt.Sprint(rows[0][0])), err)
}

func classifyMessage(err error) error {
	var failure *httpsql.SQLError
	if !errors.As(err, &failure) {
		return err
	}
	for _, known := range codesByMessage {
		if known.message.MatchString(failure.Message) {
			return classify(known.code, failure.Message, "")
		}
	}
	return fmt.Errorf("StarbaseDB: %w; Tideline tries again", failure)
}
