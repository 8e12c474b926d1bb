package httpcache

import "time"

// The fixed limits. docs/proxying.md says what happens past each.
const (
	maxWaiters = 50_000
	// maxRetries is how many new leaders a waiter follows after a failed fetch.
	maxRetries = 2
	// maxRounds bounds how often one request returns to lookUp.
	maxRounds = 12
	// maxSliceSize bounds SliceSize. A client waits for a whole slice.
	maxSliceSize = 64 << 20
	// clientStall is how long a client may make no progress in sending or taking a body.
	clientStall = time.Minute
)
