package httpcache

import "time"

// The fixed limits. docs/proxying.md says what happens past each.
const (
	maxTargetLength = 32 << 10
	maxStoredHeader = 64 << 10
	maxTags         = 1024
	maxWaiters      = 50_000
	// maxRetries is how many new leaders a waiter follows after a failed fetch.
	maxRetries = 2
	// maxRounds bounds a request's lookups, whatever keeps sending it round.
	maxRounds = 12
	// clientStall is how long a client may make no progress in sending or taking a body.
	clientStall = time.Minute
)
