package engine

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// takeLongSlices lets any thread that wakes preempt this goroutine's, until end is called. Its share of the CPU stays
// the same, so it cannot starve. Linux honours this from 6.12, and a failure only loses the benefit.
func takeLongSlices() (end func()) {
	runtime.LockOSThread()
	set := func(slice time.Duration) {
		if attributes, err := unix.SchedGetAttr(0, 0); err == nil {
			attributes.Runtime = uint64(slice)
			_ = unix.SchedSetAttr(0, attributes, 0)
		}
	}
	set(20 * time.Millisecond)
	return func() {
		set(0)
		runtime.UnlockOSThread()
	}
}
