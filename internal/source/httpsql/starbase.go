package httpsql

import (
	"context"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/tideline-sync/tideline/internal/source"
)

type starbase struct{ client }

// clientRefusal matches the errors of StarbaseDB's allowlist and row level security, and of the SQL parser that both
// use. The admin token skips them.
var clientRefusal = regexp.MustCompile(`(?s)^(Query not allowed|Unauthorized access|(\w*Error: )?Expected .* but .* found)`)

// WholeHeader has another Tideline refuse a table that it is still copying. StarbaseDB ignores it.
const WholeHeader = "Tideline-Whole"

// Starbase calls StarbaseDB's /query/raw.
func Starbase(endpoint, token string) Service {
	c := newClient(endpoint, token)
	c.header.Set(WholeHeader, "true")
	return starbase{c}
}

// AnyTable stands, among the tables that are coming, for those of a source that has not been listed yet.
const AnyTable = "*"

type comingKey struct{}

// NotingComing returns a context whose queries store the names of the tables that another Tideline has yet to make.
func NotingComing(ctx context.Context, names *[]string) context.Context {
	return context.WithValue(ctx, comingKey{}, names)
}

func (s starbase) Query(ctx context.Context, sql string) ([][]any, error) {
	var reply struct {
		Result *struct{ Rows [][]any }
		Error  string
		Coming []string
		// Lag is in seconds.
		Lag float64
	}
	asked := time.Now()
	status, err := s.post(ctx, map[string]string{"sql": sql}, &reply)
	if names, wanted := ctx.Value(comingKey{}).(*[]string); wanted {
		*names = reply.Coming
	}
	if reply.Lag > 0 {
		source.NoteHubTime(ctx, asked.Add(-time.Duration(reply.Lag*float64(time.Second))))
	}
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
