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

// rpcLimit matches the error of Cloudflare's runtime for a result that StarbaseDB cannot pass on. It has no code.
var rpcLimit = regexp.MustCompile(`32 ?MiB`)

// Starbase calls StarbaseDB's /query/raw.
func Starbase(endpoint, token string) Service {
	c := newClient(endpoint, token)
	// A hub keeps one connection waiting for a change.
	transport := c.http.Transport.(*http.Transport)
	transport.MaxConnsPerHost++
	transport.MaxIdleConnsPerHost++
	return starbase{c}
}

func (s starbase) Query(ctx context.Context, sql string) ([][]any, error) {
	var reply struct {
		Result      *struct{ Rows [][]any }
		Error, Code string
		Coming      []string
		// Lag is in seconds.
		Lag float64
		Hub *HubAnswer
	}
	call := hubCallOf(ctx)
	call.Asked = time.Now()
	fresh := source.WantsFreshHub(ctx)
	if fresh {
		s.endpoint += "?fresh=true"
	}
	status, err := s.post(ctx, map[string]any{"sql": sql, "hub": call.Ask}, &reply)
	call.Coming = reply.Coming
	call.Answer = reply.Hub
	if reply.Lag > 0 && !fresh {
		source.NoteHubTime(ctx, call.Before(reply.Lag))
	}
	switch {
	case err != nil:
		return nil, err
	case status == http.StatusOK && reply.Result != nil && reply.Result.Rows != nil:
		// Its rows_read is only the number of rows returned.
		return result{rows: reply.Result.Rows}.charge(ctx), nil
	case clientRefusal.MatchString(reply.Error):
		return nil, source.Permanent("use the admin token (ADMIN_AUTHORIZATION_TOKEN), which skips both",
			"StarbaseDB's allowlist or row level security refuses or cannot parse Tideline's SQL: %.120s", s.redact(reply.Error))
	case strings.HasPrefix(reply.Error, "Unauthorized"): // A wrong token gets a 400.
		return nil, s.unauthorized(status)
	case reply.Code == CodeTooLarge, rpcLimit.MatchString(reply.Error):
		return nil, source.ErrReplyTooLarge
	case reply.Code == CodeWithheld:
		return nil, source.Permanent("do that at the hub", "the hub says: %s", reply.Error)
	case reply.Code == CodeTooSlow:
		return nil, source.ErrTimedOut
	case reply.Error != "" && (status == http.StatusInternalServerError || status == http.StatusBadRequest):
		return nil, s.sqlError(reply.Error)
	default:
		return nil, s.failure(status, reply.Error)
	}
}
