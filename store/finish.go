package store

import (
	"context"
	"errors"
	"net"
	"time"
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
	answer, err := "", ErrRedisUnavailable
	if s.sharing() {
		answer, err = s.write(ctx, c, w)
	}
	switch {
	case err != nil && c.Leased():
		s.abandon(Query{Lease: c.lease}, []string{leaseKey(s.redis.entriesKey(c.key), c.field)}, c.token, err)
	case err == nil && answer != "ok" && c.Leased():
		s.leases.lost.Add(1)
	}
	if answer == "superseded" && result.Entry != nil {
		s.Drop(result.Entry)
	}
}

type write struct {
	entry      *Entry
	pin, ended bool
	rest       time.Duration
	note       string
}

func (s *Store) write(ctx context.Context, c *Claim, w write) (answer string, err error) {
	notice := Notice{Token: c.token, Note: w.note, key: c.key, field: c.field, ended: w.ended}
	action, timeout := "release", readTimeout
	var life time.Duration
	var data []byte
	switch {
	case w.entry != nil:
		action, timeout = "store", writeTimeout
		notice.key, notice.vary, notice.id = w.entry.Key, w.entry.Vary, formatID(w.entry.id)
		notice.field = variantField(w.entry.Vary, w.entry.Variant)
		life = min(max(w.entry.Discard.Sub(s.Now()), minRedisLife), maxRedisLife)
		data = encode(w.entry, s.fleet.clockOffset())
	case w.ended:
		action = "end"
	}
	message := notice.encode(s.fleet.id)
	if w.pin {
		action, message = "pin", "" // the purge that follows tells the fleet
	}
	entriesKey := s.redis.entriesKey(notice.key)
	reply, err := s.redis.run(ctx, timeout, finishScript, []string{entriesKey, leaseKey(entriesKey, c.field)},
		c.token, c.field, c.seen, c.seenPin,
		action, w.rest.Milliseconds(), s.redis.channel, message,
		notice.vary, notice.field, notice.id, life.Milliseconds(), maxVariants, data)
	if err != nil || len(reply) == 0 {
		return "", err
	}
	return reply[0], nil
}

func isTimeout(err error) bool {
	var network net.Error
	return errors.As(err, &network) && network.Timeout()
}
