package store

import (
	"context"
	"time"

	"github.com/herdgate/herdgate/internal/storage/redis"
)

const (
	// An entry stays in Redis long enough for waiters on other replicas to read it, and never for ever.
	minRedisLife = 2 * time.Second
	maxRedisLife = 7 * 24 * time.Hour
)

// Result is how a fetch ended, for the rest of the fleet.
type Result struct {
	// Entry is the new entry, or nil.
	Entry *Entry
	// Ended says that the origin no longer lets the stored variant be used.
	Ended bool
	// Rest holds back the fleet's background refreshes of this variant.
	Rest time.Duration
	// Note reaches the replicas that wait on the lease, as Notice.Note. It must be one line.
	Note string
}

// Finish publishes the result of a claim's fetch and frees its lease. A holder
// whose lease has passed to another changes nothing in Redis, and its entry
// leaves memory too.
func (s *Store) Finish(ctx context.Context, c *Claim, result Result) {
	if !c.shared || !c.Leased() && result.Entry == nil && !result.Ended {
		return
	}
	w := write{entry: result.Entry, ended: result.Ended, rest: result.Rest, note: result.Note}
	answer, err := redis.Lost, ErrRedisUnavailable
	if s.inFleet() {
		answer, err = s.write(ctx, c, w)
	}
	switch {
	case err != nil && c.Leased():
		s.abandon([]redis.Lease{c.redisLease()}, err)
	case err == nil && answer != redis.Done && c.Leased():
		s.leases.lost.Add(1)
	}
	if answer == redis.Superseded && result.Entry != nil {
		s.Drop(result.Entry)
	}
}

type write struct {
	entry      *Entry
	pin, ended bool
	rest       time.Duration
	note       string
}

func (s *Store) write(ctx context.Context, c *Claim, w write) (redis.Written, error) {
	notice := Notice{Token: c.token, Note: w.note, key: c.key, field: c.field, ended: w.ended}
	request := redis.Write{Action: redis.Release, Lease: c.redisLease(), Seen: c.seen, Rest: w.rest}
	data, release := s.encodeWithinBudget(ctx, w.entry)
	defer release()
	switch e := w.entry; {
	case data == nil && w.pin:
		return redis.Lost, errNoRoom
	case data != nil:
		request.Action, request.Lease.Key = redis.Store, e.Key
		request.Vary, request.Field, request.ID = e.Vary, redis.Field(e.Vary, e.Variant), formatID(e.id)
		request.Life = min(max(e.Discard.Sub(s.Now()), minRedisLife), maxRedisLife)
		request.Data, request.InUse = data, s.fieldsInUse(e)
		notice.key, notice.vary, notice.field, notice.id = e.Key, e.Vary, request.Field, request.ID
	case w.ended:
		request.Action = redis.End
	}
	request.Notice = notice.encode(s.fleet.ID())
	if w.pin {
		request.Action, request.Notice = redis.Pin, "" // the purge that follows tells the fleet
		return unlessRedisFails(s, s.fleet.Probe(), func() (redis.Written, error) { return s.redis.Finish(ctx, request) })
	}
	return s.redis.Finish(ctx, request)
}
