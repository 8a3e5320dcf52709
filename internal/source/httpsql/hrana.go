package httpsql

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/tideline-sync/tideline/internal/source"
)

type hrana struct{ client }

// Hrana calls the /v2/pipeline route of Turso and libSQL. Each call closes its stream, so none is ever moved to
// another host. Queries must not return blobs.
func Hrana(endpoint, token string) Service { return hrana{newClient(endpoint, token)} }

type hranaValue struct {
	Type  string
	Value any
}

func (h hrana) Query(ctx context.Context, sql string) ([][]any, error) {
	var reply struct {
		Error   string
		Results []struct {
			Type     string
			Error    struct{ Message, Code string }
			Response struct {
				Result struct {
					Rows     [][]hranaValue
					RowsRead *int64 `json:"rows_read"`
				}
			}
		}
	}
	requests := []any{map[string]any{"type": "execute", "stmt": map[string]string{"sql": sql}}, map[string]string{"type": "close"}}
	status, err := h.post(ctx, map[string]any{"requests": requests}, &reply)
	switch {
	case err != nil:
		return nil, err
	case status == http.StatusInternalServerError && reply.Error != "":
		return nil, h.sqlError(reply.Error)
	case status != http.StatusOK || len(reply.Results) == 0:
		return nil, h.failure(status, reply.Error)
	}
	first := reply.Results[0]
	if first.Error.Code == "RESPONSE_TOO_LARGE" {
		return nil, source.ErrReplyTooLarge
	}
	if first.Type != "ok" {
		return nil, h.sqlError(first.Error.Message + " (" + first.Error.Code + ")")
	}
	rows := make([][]any, len(first.Response.Result.Rows))
	for i, values := range first.Response.Result.Rows {
		rows[i] = make([]any, len(values))
		for j, v := range values {
			rows[i][j] = v.Value
			if digits, ok := v.Value.(string); ok && v.Type == "integer" {
				rows[i][j] = json.Number(digits)
			}
		}
	}
	return result{rows, first.Response.Result.RowsRead}.charge(ctx), nil
}
