// Package fleet keeps a replica in step with the others through Redis:
// membership, purges and their confirmation, the clock, and shares of origin limits.
package fleet

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/internal/storage/redis"
)

const (
	heartbeat = 250 * time.Millisecond
	// RetryPause is the time between attempts to reach Redis.
	RetryPause = 100 * time.Millisecond
	// probeTimeout applies while Redis is away, when no request waits for the answer.
	probeTimeout = 300 * time.Millisecond
	// memberTime is how long a silent replica still counts as one of the fleet.
	memberTime = 3 * time.Second
	// trustWindow is how long a replica serves from memory after it last tried
	// Redis. A Redis that has lost its list of members confirms no purge for as long.
	trustWindow = time.Second
	// migrationTime is how long the log may be split between two Cluster nodes before that counts as an outage.
	migrationTime = 10 * time.Second
	// recalledRecords is how far another replica may have lagged in a lost log and still be recognised.
	recalledRecords = 4096
)

// Options configures a Fleet. All fields are required.
type Options struct {
	Redis  *redis.Tier
	Log    *purgelog.Log
	Logger *slog.Logger
	// Now reads this replica's clock, in nanoseconds since 1970.
	Now func() int64
	// Opened is when the store opened.
	Opened time.Time
	// HasEntries reports whether this replica holds any entry.
	HasEntries func() bool
}

// Fleet keeps this replica in step with the others. One goroutine runs one
// script over and over: four times a second, and at once when there is news.
// Its success or failure is also what turns the shared tier on and off.
type Fleet struct {
	options Options
	log     *purgelog.Log
	redis   *redis.Tier
	id      string
	wakeUp  chan struct{}
	tried   chan struct{}

	up       atomic.Bool
	offset   atomic.Int64 // the fleet's clock, which is Redis's, minus this replica's
	replicas atomic.Int64
	// trustedUntil is the end of the trust window, as time since the store opened.
	trustedUntil atomic.Int64
	// attempted is raised at the end of each exchange.
	attempted signal
	// unanswered is raised by each exchange that Redis does not answer.
	unanswered signal
	// down is raised by each failed exchange after the first in a row.
	down signal

	mutex  sync.Mutex
	outbox outbox

	limits limits

	// The rest belongs to the goroutine.
	failures   int
	refused    bool // the last failure was an answer from Redis
	lastRecord string
	recalled   []string // the ids of the last records, of any log
	summary    summary
	lastHeard  time.Time
	stalled    bool     // the process stood still since lastHeard
	others     []string // the ids of the other replicas, as last seen
}

// New returns a Fleet, which does nothing until Run is called.
func New(options Options) *Fleet {
	f := &Fleet{options: options, log: options.Log, redis: options.Redis, id: randomID(), wakeUp: make(chan struct{}, 1), tried: make(chan struct{})}
	f.replicas.Store(1)
	f.outbox.waiting = map[purgelog.Purge][]*outgoing{}
	f.summary.restart(f.log.Head())
	f.lastRecord = f.log.LastRecord()
	if f.lastRecord != "" { // the log is from before a restart
		f.recalled = []string{f.lastRecord}
	}
	return f
}

func randomID() string { return strconv.FormatUint(rand.Uint64()|1, 16) }

// ID names this replica.
func (f *Fleet) ID() string { return f.id }

// Up reports whether Redis may be used: this replica knows every purge in its log.
func (f *Fleet) Up() bool { return f.up.Load() }

// Tried is closed once Redis has been reached, or found unavailable.
func (f *Fleet) Tried() <-chan struct{} { return f.tried }

func (f *Fleet) keys() []string {
	prefix := f.redis.Namespace() + ":{log}:"
	return []string{prefix + "fleet", prefix + "purges"}
}

// ClockOffset is the fleet's clock, which is Redis's, minus this replica's.
func (f *Fleet) ClockOffset() time.Duration { return time.Duration(f.offset.Load()) }

// Wake starts the next exchange with Redis at once.
func (f *Fleet) Wake() {
	select {
	case f.wakeUp <- struct{}{}:
	default:
	}
}

// Probe starts an exchange, and returns a channel that is closed when Redis next fails to answer one.
func (f *Fleet) Probe() <-chan struct{} {
	unanswered := f.unanswered.next()
	f.Wake()
	return unanswered
}

// Down returns a channel that is closed when Redis next counts as down.
func (f *Fleet) Down() <-chan struct{} { return f.down.next() }

// Run exchanges with Redis until ctx ends, and then leaves the fleet.
func (f *Fleet) Run(ctx context.Context) {
	defer f.leave()
	markTried := sync.OnceFunc(func() { close(f.tried) })
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-timer.C:
		case <-f.wakeUp:
		case <-ctx.Done():
			return
		}
		pause := f.exchange(ctx)
		if f.up.Load() || f.failures > 1 {
			markTried()
		}
		timer.Reset(pause)
	}
}

// leave spares the others the wait for this replica's confirmations.
func (f *Fleet) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), redis.ReadTimeout)
	defer cancel()
	if _, pending := f.Counts(); pending > 0 {
		f.options.Logger.Warn("stopping with purges that never reached Redis; repeat them", "purges", pending)
	}
	_ = f.redis.DeleteField(ctx, f.keys()[0], "member:"+f.id) // failing that, the membership runs out
}

// exchange runs the script once and returns how long to pause after it.
func (f *Fleet) exchange(ctx context.Context) time.Duration {
	started := time.Now()
	f.stalled = f.stalled || !f.lastHeard.IsZero() && !f.Trusted()
	sent, records := f.takeOutbox()
	demands := f.limits.demands()
	reply, err := f.call(ctx, demands, records)

	if ctx.Err() != nil && err != nil {
		return RetryPause
	}
	pause := time.Duration(0)
	migrating := redis.IsTryAgain(err) && time.Since(f.lastHeard) < migrationTime
	switch {
	case migrating:
		pause = redis.MigrationPause
	case err != nil:
		f.fail(err)
		if f.failures > 1 {
			pause = RetryPause
		}
	default:
		pause = f.digest(ctx, reply, sent, len(records))
		if f.limits.grant(demands, reply) {
			pause = 0 // the others wait to hear that this replica has given up slots
		}
	}
	// A failure renews the trust too: without Redis, memory is all there is. One failure alone may be chance.
	if err == nil && reply.caughtUp() || f.failures > 1 || migrating {
		f.trustedUntil.Store(int64(started.Add(trustWindow).Sub(f.options.Opened)))
	}
	f.attempted.raise()
	if !f.Trusted() {
		return 0
	}
	return pause
}

// setClock moves the offset no further than the reading proves: Redis read its
// clock at some time between before and after. Slow replies thus add no noise.
func (f *Fleet) setClock(redisTime, before, after int64) {
	f.offset.Store(min(max(f.offset.Load(), redisTime-after), redisTime-before))
}

func (f *Fleet) fail(err error) {
	f.failures, f.refused = f.failures+1, redis.IsReply(err)
	if !f.refused {
		f.unanswered.raise()
	}
	if f.failures == 2 {
		f.options.Logger.Warn("Redis is unavailable; serving from memory and coalescing in this process only", "error", err)
	}
	f.abandonOutbox(f.failures > 1)
	if f.failures > 1 {
		f.down.raise()
		f.limits.keepShares(int(f.replicas.Load()))
	}
}

// digest applies a reply and returns how long to pause.
func (f *Fleet) digest(ctx context.Context, reply syncReply, sent []*outgoing, appended int) time.Duration {
	before := f.log.Head()
	switch {
	case reply.epoch != before.Epoch:
		f.changeLog(ctx, reply, before)
	case reply.from > before.Sequence:
		trimmed := f.readSummary(ctx, reply)
		if trimmed.floor > before.Sequence {
			f.doubt("purges left the log before this replica read them")
			f.resume(reply.epoch, trimmed.floor)
		}
		f.applySummary(trimmed, reply.from)
	}
	for _, record := range reply.records {
		f.applyRecord(record)
	}
	if len(reply.records) > 0 {
		f.log.SetLastRecord(f.lastRecord)
		f.publishSummary(ctx)
	}
	if reply.caughtUp() {
		f.log.Reinstate()
	}
	f.others = reply.others
	f.replicas.Store(int64(len(reply.confirmed) + 1))
	if f.failures > 1 {
		f.options.Logger.Info("Redis is available")
	}
	f.failures, f.lastHeard, f.stalled = 0, time.Now(), false

	pause := f.settleOutbox(reply, sent, appended)
	// Others wait to hear what this replica has applied.
	if !reply.caughtUp() || f.log.Head() != before && len(reply.confirmed) > 0 {
		return 0
	}
	return pause
}

// changeLog moves to a new log: at start-up, or because Redis lost the old one.
// Memory is kept unless a purge may have been confirmed without this replica.
// To find that out, each replica writes to the new log the id of the last record that it read, and a replica that does not
// know that id has missed a purge. One that was away longer than the others, or has restarted, assumes that it has.
func (f *Fleet) changeLog(ctx context.Context, reply syncReply, before purgelog.Position) {
	lapsed := time.Since(f.lastHeard) >= trustWindow
	if reply.from > 0 || f.log.Suspended() || before.Epoch != 0 && lapsed && (f.stalled || !reply.settling) {
		f.doubt("purges were lost from Redis while this replica was away")
	}
	if before.Epoch != 0 {
		f.carryOver(f.lastRecord)
	}
	trimmed := f.readSummary(ctx, reply)
	f.resume(reply.epoch, trimmed.floor)
	f.applySummary(trimmed, reply.from)
}

func (f *Fleet) resume(epoch, sequence uint64) {
	f.log.Resume(epoch, sequence)
	f.summary.restart(f.log.Head())
}

func (f *Fleet) applyRecord(record string) {
	f.lastRecord = purgelog.RecordID(record)
	f.recalled = append(f.recalled[max(len(f.recalled)+1-recalledRecords, 0):], f.lastRecord)
	switch kind, c := purgelog.Decode(record, f.ClockOffset()); kind {
	case purgelog.KindCarry:
		if !slices.Contains(f.recalled, c.Value) {
			f.doubt("another replica knew of purges that this one missed")
		}
		f.log.Skip()
		f.summary.restart(f.log.Head())
	case purgelog.KindDoubt:
		f.doubt("the log has a purge that this replica cannot apply exactly")
		f.log.Skip()
		f.summary.restart(f.log.Head())
	default:
		if c.SoftAt != 0 {
			c.SoftAt = min(c.SoftAt, f.options.Now())
		}
		f.log.Apply(c, true)
		f.summary.add(f.log.Head().Sequence, record)
	}
}

func (f *Fleet) doubt(why string) {
	if f.options.HasEntries() {
		f.options.Logger.Warn("stored entries will be revalidated before use", "because", why)
	}
	f.log.Doubt()
}

// Trusted is false after the process has stood still for so long that the fleet may have confirmed purges without it.
func (f *Fleet) Trusted() bool { return f.TrustedAt(time.Since(f.options.Opened)) }

// TrustedAt is Trusted for a time that the caller has read, counted from Options.Opened.
func (f *Fleet) TrustedAt(elapsed time.Duration) bool { return int64(elapsed) < f.trustedUntil.Load() }

// CatchUp waits until this replica has asked Redis for the purges it missed, for 200 ms at most.
func (f *Fleet) CatchUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, redis.ReadTimeout)
	defer cancel()
	for {
		attempted := f.attempted.next()
		if f.Trusted() {
			return
		}
		select {
		case <-attempted:
		case <-ctx.Done():
			return
		}
	}
}
