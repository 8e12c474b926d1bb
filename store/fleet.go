package store

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	heartbeat  = 250 * time.Millisecond
	retryPause = 100 * time.Millisecond
	// probeTimeout applies while Redis is away, when no request waits for the answer.
	probeTimeout = 300 * time.Millisecond
	// memberTime is how long a silent replica still counts as one of the fleet.
	memberTime = 3 * time.Second
	// trustWindow is how long a replica serves from memory after it last tried
	// Redis. A Redis that has lost its list of members confirms no purge for as long.
	trustWindow = time.Second
	// recalledRecords is how far another replica may have lagged in a lost log and still be recognised.
	recalledRecords = 4096
)

// fleet keeps this replica in step with the others. One goroutine runs one
// script over and over: four times a second, and at once when there is news.
// Its success or failure is also what turns the shared tier on and off.
type fleet struct {
	store  *Store
	id     string
	wakeUp chan struct{}
	tried  chan struct{}

	up       atomic.Bool
	offset   atomic.Int64 // the fleet's clock, which is Redis's, minus this replica's
	replicas atomic.Int64
	// trustedUntil is the end of the trust window, as time since the store opened.
	trustedUntil atomic.Int64
	// attempted is closed, and replaced, at the end of each exchange.
	attempted atomic.Pointer[chan struct{}]

	mutex  sync.Mutex
	outbox outbox
	quota  Quota
	limit  int

	// The rest belongs to the goroutine.
	failures   int
	refused    bool // the last failure was an answer from Redis
	lastRecord string
	recalled   []string // the ids of the last records, of any log
	lastHeard  time.Time
	stalled    bool // the process stood still since lastHeard
	share      int
}

func newFleet(s *Store) *fleet {
	f := &fleet{store: s, id: formatID(newID()), wakeUp: make(chan struct{}, 1), tried: make(chan struct{})}
	f.replicas.Store(1)
	attempted := make(chan struct{})
	f.attempted.Store(&attempted)
	return f
}

func (f *fleet) keys() []string {
	prefix := f.store.redis.namespace + ":{log}:"
	return []string{prefix + "fleet", prefix + "purges"}
}

func (f *fleet) clockOffset() time.Duration { return time.Duration(f.offset.Load()) }

func (f *fleet) wake() {
	select {
	case f.wakeUp <- struct{}{}:
	default:
	}
}

func (f *fleet) run() {
	defer f.leave()
	markTried := sync.OnceFunc(func() { close(f.tried) })
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-timer.C:
		case <-f.wakeUp:
		case <-f.store.closing.Done():
			return
		}
		pause := f.exchange()
		if f.up.Load() || f.failures > 1 {
			markTried()
		}
		timer.Reset(pause)
	}
}

// leave spares the others the wait for this replica's confirmations.
func (f *fleet) leave() {
	ctx, cancel := context.WithTimeout(context.Background(), readTimeout)
	defer cancel()
	if _, pending := f.counts(); pending > 0 {
		f.store.logger.Warn("stopping with purges that never reached Redis; repeat them", "purges", pending)
	}
	_ = f.store.redis.control.HDel(ctx, f.keys()[0], "member:"+f.id).Err() // failing that, the membership runs out
}

// exchange runs the script once and returns how long to pause after it.
func (f *fleet) exchange() time.Duration {
	started := time.Now()
	f.stalled = f.stalled || !f.lastHeard.IsZero() && !f.trusted()
	sent, records := f.takeOutbox()
	reply, err := f.call(records)

	pause := time.Duration(0)
	if err != nil {
		f.fail(err)
		if f.failures > 1 {
			pause = retryPause
		}
	} else {
		pause = f.digest(reply, sent, len(records))
	}
	// A failure renews the trust too: without Redis, memory is all there is. One failure alone may be chance.
	if err == nil && reply.caughtUp() || f.failures > 1 {
		f.trustedUntil.Store(int64(started.Add(trustWindow).Sub(f.store.opened)))
	}
	next := make(chan struct{})
	close(*f.attempted.Swap(&next))
	if !f.trusted() {
		return 0
	}
	return pause
}

// syncReply is the answer of scripts/sync.lua.
type syncReply struct {
	epoch, head uint64
	// records follow the position from.
	from    uint64
	records []string
	// settling is true while replicas may be missing from confirmed.
	settling bool
	share    int
	// confirmed has the position of each other replica.
	confirmed []int64
}

func (r syncReply) caughtUp() bool { return r.from+uint64(len(r.records)) >= r.head }

func (f *fleet) call(records []string) (syncReply, error) {
	s := f.store
	timeout := readTimeout
	if !f.up.Load() {
		timeout = probeTimeout
	}
	ctx, cancel := context.WithTimeout(s.closing, timeout)
	defer cancel()
	head := s.Stamp()
	limit, hold, want := f.demand()
	arguments := []any{
		f.id, formatID(head.epoch), head.sequence, f.lastRecord, formatID(newID()),
		s.redis.channel, ledgerSize, memberTime.Milliseconds(), trustWindow.Milliseconds(), limit, hold, want,
	}
	for _, record := range records {
		arguments = append(arguments, record)
	}
	before := s.Now()
	fields, err := syncScript.Run(ctx, s.redis.control, f.keys(), arguments...).StringSlice()
	if err != nil {
		return syncReply{}, err
	}
	const fixed = 7
	var reply syncReply
	var microseconds, settling int64
	if _, err := fmt.Sscanf(strings.Join(fields[:min(len(fields), fixed)], " "), "%x %d %d %d %d %d",
		&reply.epoch, &reply.head, &reply.from, &microseconds, &settling, &reply.share); err != nil || len(fields) < fixed {
		return syncReply{}, fmt.Errorf("the fleet's state in Redis is unreadable; delete the key %s", f.keys()[0])
	}
	reply.settling, reply.records = settling > 0, fields[fixed:]
	for position := range strings.FieldsSeq(fields[fixed-1]) {
		confirmed, _ := strconv.ParseInt(position, 10, 64) // unreadable confirms nothing
		reply.confirmed = append(reply.confirmed, confirmed)
	}
	f.setClock(Instant(microseconds*1000), before, s.Now())
	return reply, nil
}

// setClock moves the offset no further than the reading proves: Redis read its
// clock at some time between before and after. Slow replies thus add no noise.
func (f *fleet) setClock(redisTime, before, after Instant) {
	f.offset.Store(int64(min(max(f.clockOffset(), redisTime.Sub(after)), redisTime.Sub(before))))
}

func (f *fleet) fail(err error) {
	if f.store.closing.Err() != nil {
		return
	}
	f.failures, f.refused = f.failures+1, isReply(err)
	f.store.redis.relocate(err)
	if f.failures == 2 {
		f.store.logger.Warn("Redis is unavailable; serving from memory and coalescing in this process only", "error", err)
	}
	if f.abandonOutbox(f.failures > 1); f.failures > 1 {
		f.keepShare()
	}
}

// digest applies a reply and returns how long to pause.
func (f *fleet) digest(reply syncReply, sent []*outgoing, appended int) time.Duration {
	before := f.store.Stamp()
	switch {
	case reply.epoch != before.epoch:
		f.changeLog(reply, before)
	case reply.from > before.sequence:
		f.doubt("purges left the log before this replica read them")
		f.store.ledger.resume(reply.epoch, reply.from)
		f.lastRecord = ""
	}
	for _, record := range reply.records {
		f.applyRecord(record)
	}
	f.replicas.Store(int64(len(reply.confirmed) + 1))
	if f.failures > 1 {
		f.store.logger.Info("Redis is available")
	}
	f.failures, f.lastHeard, f.stalled = 0, time.Now(), false

	pause := f.settleOutbox(reply, sent, appended)
	// Others wait to hear what this replica has applied, or that it has let slots go.
	if f.setShare(reply.share) || !reply.caughtUp() || f.store.Stamp() != before && len(reply.confirmed) > 0 {
		return 0
	}
	return pause
}

// changeLog moves to a new log: at start-up, or because Redis lost the old one.
// Memory is kept unless a purge may have been confirmed without this replica.
// Each replica carries over the last record that it read, and whoever does not
// know that record has missed something. A replica that was away longer than
// the others cannot count on their being there to tell it.
func (f *fleet) changeLog(reply syncReply, before Stamp) {
	lapsed := time.Since(f.lastHeard) >= trustWindow
	if reply.from > 0 || before.epoch != 0 && lapsed && (f.stalled || !reply.settling) {
		f.doubt("purges were lost from Redis while this replica was away")
	}
	f.store.ledger.resume(reply.epoch, reply.from)
	if before.epoch != 0 {
		f.carryOver(f.lastRecord)
	}
	f.lastRecord = ""
}

func (f *fleet) applyRecord(record string) {
	ledger := f.store.ledger
	f.lastRecord = strings.Clone(record[:min(len(record), recordIDLength)])
	f.recalled = append(f.recalled[max(len(f.recalled)+1-recalledRecords, 0):], f.lastRecord)
	switch kind, c := decodeRecord(record, f.clockOffset()); kind {
	case kindCarry:
		if !slices.Contains(f.recalled, c.value) {
			f.doubt("another replica knew of purges that this one missed")
		}
		ledger.skip()
	case kindDoubt:
		f.doubt("the log has a purge that this replica cannot apply exactly")
		ledger.skip()
	default:
		if c.softAt != 0 {
			c.softAt = min(c.softAt, f.store.Now())
		}
		ledger.apply(c, true)
	}
}

func (f *fleet) doubt(why string) {
	if f.store.memory.entries.Load() > 0 {
		f.store.logger.Warn("entries in memory will be revalidated before use", "because", why)
	}
	f.store.ledger.doubt()
}

func (f *fleet) trusted() bool { return int64(time.Since(f.store.opened)) < f.trustedUntil.Load() }

// InStep reports whether memory may be served at now, a reading of Now. It is
// false after the process has stood still for so long that the fleet may have
// gone on without it. Call CatchUp then.
func (s *Store) InStep(now Instant) bool {
	switch {
	case s.fleet == nil:
		return true
	case s.clock != nil:
		return s.fleet.trusted()
	}
	return int64(now.Sub(s.zero)) < s.fleet.trustedUntil.Load()
}

// CatchUp waits until this replica has asked Redis for the purges it missed, for 200 ms at most.
func (s *Store) CatchUp(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	for s.fleet != nil {
		attempted := *s.fleet.attempted.Load()
		if s.fleet.trusted() {
			return
		}
		select {
		case <-attempted:
		case <-ctx.Done():
			return
		}
	}
}
