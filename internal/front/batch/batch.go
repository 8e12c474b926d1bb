// Package batch makes the writes of concurrent requests follow one another.
package batch

import (
	"runtime"
	"sync/atomic"
)

// pause is how many calls do not yield after one that met no other request.
// On an idle machine a yield only wakes another thread, which costs more than the write.
const pause = 32

// yielder yields for as long as that lets other requests reach their writes.
type yielder struct {
	// events counts the calls, and the returns from a yield. skips is how many more calls are not to yield.
	events atomic.Uint64
	skips  atomic.Int64
}

var process yielder

// Yield lets the goroutines that are ready run first. Call it just before a request or a response is written to a socket.
//
// On a busy core those goroutines each get as far as their own write, and the writes then run back to back.
// The processor keeps the code of one stage in its caches, and a peer on the same machine is woken once for many.
func Yield() { process.yield(runtime.Gosched) }

func (y *yielder) yield(letOthersRun func()) {
	start := y.events.Add(1)
	if y.skips.Load() > 0 {
		y.skips.Add(-1)
		return
	}
	letOthersRun()
	if alone := y.events.Add(1) == start+1; alone {
		y.skips.Store(pause)
	}
}
