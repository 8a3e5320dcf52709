package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/tideline-sync/tideline/internal/replica/query"
)

func (a *app) queryCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "query SQL [PARAMETER...]",
		Short:   "Run read-only SQL on the replica",
		Args:    cobra.MinimumNArgs(1),
		Example: "  tideline query 'SELECT * FROM orders WHERE id = ?' 42",
		RunE: do(func(ctx context.Context, args []string) error {
			statement := query.Statement{SQL: args[0]}
			statement.Params, _ = json.Marshal(parameters(args[1:])) // Strings and plain numbers always encode.
			return a.withAPI(ctx, needReplica, func(c *apiClient) error { return a.query(ctx, c, statement) })
		}),
	}
}

// parameters makes a number of each argument that is written as SQLite writes one. SQLite sorts text above every number, so
// sum(total) > ? would never hold for the text 100. Any other argument, such as 007, stays text.
func parameters(args []string) []any {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg
		if plainNumber.MatchString(arg) {
			values[i] = json.Number(arg)
		}
	}
	return values
}

// plainNumber has few enough digits to come back as the same text.
var plainNumber = regexp.MustCompile(`^(0|-?[1-9]\d{0,17}|-?(0|[1-9]\d{0,10})\.\d{0,3}[1-9])$`)

// query keeps each value as JSON text, so that no number is rounded on its way to the terminal.
func (a *app) query(ctx context.Context, c *apiClient, statement query.Statement) error {
	if a.json {
		var rows json.RawMessage
		err := c.call(ctx, http.MethodPost, "/query", statement, &rows)
		if err == nil {
			a.printJSON(rows)
		}
		return err
	}
	var result struct {
		Columns []string
		Rows    [][]json.RawMessage
	}
	if err := c.call(ctx, http.MethodPost, "/query/raw", statement, &result); err != nil {
		return err
	}
	table := [][]string{result.Columns}
	for _, values := range result.Rows {
		cells := make([]string, len(values))
		for i, value := range values {
			cells[i] = cellText(value)
		}
		table = append(table, cells)
	}
	a.printTable(table)
	return nil
}

func cellText(value json.RawMessage) string {
	var text string
	var blob []byte
	switch {
	case string(value) == "null":
		return "NULL"
	case json.Unmarshal(value, &text) == nil:
		return text
	case json.Unmarshal(value, &blob) == nil:
		return fmt.Sprintf("x'%x'", blob)
	default:
		return string(value)
	}
}
