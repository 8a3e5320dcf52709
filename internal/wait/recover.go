package wait

import (
	"fmt"
	"runtime/debug"
)

// Recover, deferred, keeps a panic on a goroutine of our own to its table, as Temporal does for an activity's.
func Recover(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
	}
}
