// Package batch makes the writes of concurrent requests follow one another.
package batch

import "runtime"

// Yield lets the goroutines that are ready run first. Call it just before a request or a response is written to a socket.
//
// On a busy core those goroutines each get as far as their own write, and the writes then run back to back.
// The processor keeps the code of one stage in its caches, and a peer on the same machine is woken once for many.
func Yield() { runtime.Gosched() }
