package revalidate

import (
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/internal/storage/table"
	"github.com/herdgate/herdgate/store"
)

const (
	firstPause   = 500 * time.Millisecond
	longestPause = 30 * time.Second
	// longestRetryAfter bounds what one response can do to refreshes.
	longestRetryAfter = 10 * time.Minute
	shedPause         = 250 * time.Millisecond
	// After this many different entries fail with no success between, the origin itself is taken to be failing.
	outageStreak       = 8
	longestOutagePause = 5 * time.Second
	// After this many failures of one entry, the next is expected to fail too.
	failingStreak = 3
)

// backoff holds back background refreshes: of an entry whose refresh failed, and of all during an outage.
type backoff struct {
	entries     table.Table[uint64, pause] // by entry id
	streak      atomic.Int64
	outageUntil atomic.Int64
}

type pause struct {
	until    store.Instant
	failures int
	// retryAt is the end of the origin's Retry-After.
	retryAt store.Instant
}

func newBackoff() *backoff {
	return &backoff{entries: otter.Must(&otter.Options[uint64, pause]{MaximumSize: 1 << 16})}
}

func (b *backoff) remaining(id uint64, now store.Instant) time.Duration {
	p, _ := b.entries.GetIfPresent(id)
	return max(p.until, store.Instant(b.outageUntil.Load())).Sub(now)
}

func (b *backoff) failing(id uint64, now store.Instant) bool {
	p, _ := b.entries.GetIfPresent(id)
	return now < p.retryAt || p.failures >= failingStreak || p.failures > 0 && b.streak.Load() >= outageStreak
}

func (b *backoff) hold(id uint64, until store.Instant) {
	p, _ := b.entries.GetIfPresent(id)
	p.until = max(p.until, until)
	b.entries.Set(id, p)
}

func (b *backoff) failed(id uint64, now store.Instant, retryAfter time.Duration) time.Duration {
	p, _ := b.entries.GetIfPresent(id)
	retryAfter = min(retryAfter, longestRetryAfter)
	rest := max(min(firstPause<<min(p.failures, 10), longestPause), retryAfter)
	b.entries.Set(id, pause{until: now.Add(rest), failures: p.failures + 1, retryAt: now.Add(retryAfter)})
	if p.failures == 0 {
		b.streak.Add(1)
	}
	if streak := b.streak.Load(); streak >= outageStreak {
		outage := min(firstPause<<min(streak/outageStreak-1, 10), longestOutagePause)
		b.outageUntil.Store(int64(now.Add(max(outage, min(retryAfter, longestPause)))))
	}
	return rest
}

func (b *backoff) succeeded() {
	if b.streak.Load() != 0 {
		b.streak.Store(0)
		b.outageUntil.Store(0)
	}
}
