package httpsql

import (
	"context"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/tideline-sync/tideline/internal/source"
)

type starbase struct{ client }

// clientRefusal matches the errors of StarbaseDB's allowlist and row level security, and of the SQL parser that both
// use. The admin token skips them.
var clientRefusal = regexp.MustCompile(`(?s)^(Query not allowed|Unauthorized access|(\w*Error: )?Expected .* but .* found)`)

// Starbase calls StarbaseDB's /query/raw.
func Starbase(endpoint, token string) Service { return starbase{newClient(endpoint, token)} }

type expectedKey struct{}

// Expecting returns a context for a query that looks for a table in the catalog, or with * for all.
func Expecting(ctx context.Context, table string) context.Context {
	return context.WithValue(ctx, expectedKey{}, table)
}

// wholeOnly has another Tideline answer 503, and not with a table that it has yet to copy. StarbaseDB ignores both options.
func wholeOnly(ctx context.Context, endpoint string) string {
	address, query, _ := strings.Cut(endpoint, "?")
	options, _ := url.ParseQuery(query) // Package config has written it.
	options.Set("whole", "true")
	if table, found := ctx.Value(expectedKey{}).(string); found {
		options.Set("expect", table)
	}
	return address + "?" + options.Encode()
}

func (s starbase) Query(ctx context.Context, sql string) ([][]any, error) {
	s.endpoint = wholeOnly(ctx, s.endpoint)
	var reply struct {
		Result *struct{ Rows [][]any }
		Error  string
	}
	status, err := s.post(ctx, map[string]string{"sql": sql}, &reply)
	switch {
	case err != nil:
		return nil, err
	case status == http.StatusOK && reply.Result != nil && reply.Result.Rows != nil:
		// Its rows_read is only the number of rows returned.
		return result{rows: reply.Result.Rows}.charge(ctx), nil
	case clientRefusal.MatchString(reply.Error):
		return nil, source.Lasting("use the admin token (ADMIN_AUTHORIZATION_TOKEN), which skips both",
			"StarbaseDB's allowlist or row level security refuses or cannot parse Tideline's SQL: %.120s", s.redact(reply.Error))
	case strings.HasPrefix(reply.Error, "Unauthorized"): // A wrong token gets a 400.
		return nil, s.unauthorized(status)
	case strings.Contains(reply.Error, "32MiB") || strings.Contains(reply.Error, "32 MiB"):
		return nil, source.ErrReplyTooLarge
	case reply.Error != "" && (status == http.StatusInternalServerError || status == http.StatusBadRequest):
		return nil, s.sqlError(reply.Error)
	default:
		return nil, s.failure(status, reply.Error)
	}
}
