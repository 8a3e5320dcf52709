package wait

import (
	"context"
	"time"
)

// Sleep reports whether ctx is still alive after the given time.
func Sleep(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
