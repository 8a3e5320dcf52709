package httpsql

import (
	"context"
	"net/http"
	"strings"
	"sync"

	"golang.org/x/time/rate"

	"github.com/tideline-sync/tideline/internal/source"
)

// Cloudflare allows a user 1,200 calls in 5 minutes, dashboard included. These allow 630.
const (
	d1CallsPerSecond = 2
	d1Burst          = 30
)

const d1BadToken = 10000

// d1Paces holds one allowance for each account, however many sources use it.
var d1Paces sync.Map

type d1 struct{ client }

// D1 calls the /raw route of Cloudflare's REST API.
func D1(endpoint, token string) Service {
	c := newClient(endpoint, token)
	account, _, _ := strings.Cut(endpoint, "/d1/database/")
	shared, _ := d1Paces.LoadOrStore(account, &pace{limiter: rate.NewLimiter(d1CallsPerSecond, d1Burst)})
	c.pace = shared.(*pace)
	return d1{c}
}

func (d d1) Query(ctx context.Context, sql string) ([][]any, error) {
	var reply struct {
		Success bool
		Errors  []struct {
			Code    int
			Message string
		}
		Result []struct {
			Results struct{ Rows [][]any }
		}
	}
	status, err := d.post(ctx, map[string]string{"sql": sql}, &reply)
	switch {
	case err != nil:
		return nil, err
	case reply.Success && len(reply.Result) == 1 && reply.Result[0].Results.Rows != nil:
		return reply.Result[0].Results.Rows, nil
	case len(reply.Errors) == 0:
		return nil, d.failure(status, "the reply holds no result")
	}
	switch first := reply.Errors[0]; {
	case first.Code == d1BadToken:
		return nil, d.unauthorized(status)
	case status == http.StatusNotFound:
		return nil, d.failure(status, first.Message)
	case strings.Contains(first.Message, "memory limit") || strings.Contains(first.Message, "CPU time limit"):
		return nil, source.ErrReplyTooLarge
	default:
		return nil, d.sqlError(first.Message)
	}
}
