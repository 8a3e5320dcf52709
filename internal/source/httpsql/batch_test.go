package httpsql

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"golang.org/x/time/rate"
)

func TestStatementsThatWaitShareACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		calls := 0
		b := &batcher{pace: &pace{limiter: rate.NewLimiter(rate.Inf, 0)}}
		b.send = func(_ context.Context, statements []string) (results []result, err error) {
			<-release
			calls++
			for _, sql := range statements {
				results = append(results, result{rows: [][]any{{sql}}})
			}
			return results, nil
		}
		var all sync.WaitGroup
		for i := range 51 {
			all.Go(func() {
				answer, err := b.query(t.Context(), fmt.Sprint(i))
				assert.NoError(t, err)
				assert.Equal(t, [][]any{{fmt.Sprint(i)}}, answer.rows)
			})
			synctest.Wait()
		}
		close(release)
		all.Wait()
		assert.Equal(t, 3, calls)
	})
}
