package httpsql

import (
	"context"
	"errors"
	"net/http"
	"regexp"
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

// tooHeavy matches D1's words for a query that has taken too much. Its status and code are also those of too many queries.
var tooHeavy = regexp.MustCompile(`memory limit|CPU time limit|storage operation exceeded timeout`)

// d1Paces holds one allowance for each account, however many sources use it.
var d1Paces sync.Map

type d1 struct {
	client
	batcher *batcher
}

// D1 calls the /raw route of Cloudflare's REST API.
func D1(endpoint, token string) Service {
	c := newClient(endpoint, token)
	account, _, _ := strings.Cut(endpoint, "/d1/database/")
	shared, _ := d1Paces.LoadOrStore(account, &pace{limiter: rate.NewLimiter(d1CallsPerSecond, d1Burst)})
	c.pace = shared.(*pace)
	d := d1{client: c}
	d.batcher = &batcher{pace: c.pace, send: d.call}
	return d
}

func (d d1) Query(ctx context.Context, sql string) ([][]any, error) {
	if err := d.pace.wait(ctx); err != nil {
		return nil, err
	}
	results, err := d.call(ctx, []string{sql})
	if err != nil {
		return nil, err
	}
	return results[0].charge(ctx), nil
}

func (d d1) QueryBatched(ctx context.Context, sql string) ([][]any, error) {
	answer, err := d.batcher.query(ctx, sql)
	if errors.Is(err, errAlone) {
		return d.Query(ctx, sql)
	}
	if err != nil {
		return nil, err
	}
	return answer.charge(ctx), nil
}

func d1Request(statements []string) any {
	batch := make([]map[string]string, len(statements))
	for i, sql := range statements {
		batch[i] = map[string]string{"sql": sql}
	}
	if len(batch) == 1 {
		return batch[0]
	}
	return map[string]any{"batch": batch}
}

// call sends the statements at once. If one fails, all do.
func (d d1) call(ctx context.Context, statements []string) ([]result, error) {
	var reply struct {
		Success bool
		Errors  []struct {
			Code    int
			Message string
		}
		Result []struct {
			Results struct{ Rows [][]any }
			Meta    struct {
				RowsRead *int64 `json:"rows_read"`
			}
		}
	}
	status, err := d.postNow(ctx, d1Request(statements), &reply)
	var results []result
	for _, answer := range reply.Result {
		if answer.Results.Rows != nil {
			results = append(results, result{answer.Results.Rows, answer.Meta.RowsRead})
		}
	}
	switch {
	case err != nil:
		return nil, err
	case reply.Success && len(results) == len(statements) && len(results) == len(reply.Result):
		return results, nil
	case len(reply.Errors) == 0:
		return nil, d.failure(status, "the reply holds no result")
	}
	switch first := reply.Errors[0]; {
	case first.Code == d1BadToken:
		return nil, d.unauthorized(status)
	case status == http.StatusNotFound:
		return nil, d.failure(status, first.Message)
	case tooHeavy.MatchString(first.Message):
		return nil, source.ErrReplyTooLarge
	default:
		return nil, d.sqlError(first.Message)
	}
}
