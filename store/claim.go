package store

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/keying"
)

// Query asks the shared tier for a variant.
type Query struct {
	Key    string
	Fields keying.Fields
	// Vary is the key's Vary, as far as the caller knows.
	Vary string
	// Stale is the entry that the caller wants to replace, or nil. Only a newer one is found.
	Stale *Entry
	// Lease is the lease's time to live, or 0 to ask for none.
	Lease time.Duration
	// Background refreshes respect the rest that follows a failed fetch.
	Background bool
}

// ClaimState says what the caller of Claim is to do next.
type ClaimState uint8

// The states of a claim.
const (
	ClaimFetch   ClaimState = iota // fetch, then call Finish
	ClaimFound                     // use the Entry
	ClaimHeld                      // another fetch holds the lease: wait, and ask again
	ClaimResting                   // the last refresh failed, and it is too soon for the next
)

// Claim is the answer to a Query.
type Claim struct {
	State ClaimState
	// Entry is set for ClaimFound. It is now in memory as well.
	Entry *Entry
	// Vary is the key's, as Redis has it or else as the query had. It is set for ClaimFetch, if Redis answered.
	Vary string
	// Holder is the token of the lease, for ClaimHeld.
	Holder string
	// Remaining is the time left of the lease or the rest.
	Remaining time.Duration

	key    string
	shared bool // Redis answered, so the result goes there too
	token  string
	lease  time.Duration
	// field is the variant claimed; seen and seenPin are what Redis held for it then.
	field, seen, seenPin string
}

// Leased reports whether the claim holds the lease, which needs Renew while the fetch runs.
func (c *Claim) Leased() bool { return c.token != "" }

// Claim looks q up in Redis and, in the same round trip, asks for the lease if
// there is nothing to find. If Redis does not answer, the caller is told to fetch.
func (s *Store) Claim(ctx context.Context, q Query) *Claim {
	if !s.sharing() {
		return &Claim{}
	}
	entriesKey := s.redis.entriesKey(q.Key)
	known, displace := formatID(q.Stale.ID()), ""
	tagged := q.Stale // the best guess at the tags of a fetch under way
	// Each further round follows from something learnt: the Vary, a useless entry, a fenced holder.
	for range 5 {
		stamp := s.Stamp()
		token := fmt.Sprintf("%x.%x.%x", newID(), stamp.epoch, stamp.sequence)
		keys := []string{entriesKey}
		arguments := []any{known, token, q.Lease.Milliseconds(), displace, q.Background}
		for i, vary := range [...]string{q.Vary, "", "Accept-Encoding"} {
			if i == 0 || vary != q.Vary {
				field := variantField(vary, keying.Variant(vary, q.Fields))
				keys, arguments = append(keys, leaseKey(entriesKey, field)), append(arguments, vary, field)
			}
		}
		reply, err := s.redis.run(ctx, readTimeout, claimScript, keys, arguments...)
		if err != nil || len(reply) != 5 {
			s.abandon(q, keys[1:], token, err)
			return &Claim{}
		}
		q.Vary = reply[1]
		variant := keying.Variant(q.Vary, q.Fields)
		claim := &Claim{Vary: q.Vary, key: q.Key, shared: true, field: variantField(q.Vary, variant), seen: reply[2], seenPin: reply[3]}

		switch answer, detail := reply[0], reply[4]; answer {
		case "entry":
			entry := s.adopt(q.Key, detail)
			if entry != nil && entry.Variant == variant && s.improves(entry, q.Stale) {
				s.Keep(entry)
				return &Claim{State: ClaimFound, Entry: entry}
			}
			known, tagged = claim.seen, cmp.Or(tagged, entry)
		case "held":
			remaining, holder, _ := strings.Cut(detail, " ")
			if !s.holderOvertaken(q.Key, tagged, holder) {
				s.leases.contended.Add(1)
				return &Claim{State: ClaimHeld, Holder: holder, Remaining: parseMilliseconds(remaining)}
			}
			displace = holder
		case "rest":
			return &Claim{State: ClaimResting, Remaining: parseMilliseconds(detail)}
		case "lease":
			s.leases.acquired.Add(1)
			claim.token, claim.lease = token, q.Lease
			return claim
		case "free":
			return claim
		}
	}
	return &Claim{}
}

// improves reports whether an entry from Redis is worth more than stale, which may be nil.
func (s *Store) improves(entry, stale *Entry) bool {
	standing := s.Check(entry)
	switch {
	case standing.Purged:
		return false
	case stale == nil:
		return true
	}
	return entry.Fetched > stale.Fetched && entry.id != stale.id
}

// holderOvertaken reports whether a purge has fenced the lease holder's fetch, so that waiting for it is no use.
func (s *Store) holderOvertaken(key string, tagged *Entry, token string) bool {
	var id uint64
	var stamp Stamp
	if _, err := fmt.Sscanf(token, "%x.%x.%x", &id, &stamp.epoch, &stamp.sequence); err != nil {
		return false
	}
	stamp.tick = s.ledger.tickOf(stamp)
	return stamp.tick != 0 && s.Overtaken(key, tagged, stamp)
}

// abandon frees a lease that a timed-out script may yet take when Redis wakes.
func (s *Store) abandon(q Query, leaseKeys []string, token string, cause error) {
	if q.Lease == 0 {
		return
	}
	s.leases.failed.Add(1)
	if isReply(cause) || !s.redis.healthy() && !isTimeout(cause) {
		return
	}
	s.startChore(func() {
		for attempt := 0; attempt < 300 && s.pause(retryPause); attempt++ {
			if s.sharing() && s.expireLeases(leaseKeys, token) {
				return
			}
		}
	})
}

func (s *Store) expireLeases(keys []string, token string) bool {
	for _, key := range keys {
		if _, err := s.redis.run(s.closing, readTimeout, renewScript, []string{key}, token, 0); err != nil {
			return false
		}
	}
	return true
}

// Renew extends a claim's lease. It reports false once the lease is known to be gone.
func (s *Store) Renew(ctx context.Context, c *Claim) bool {
	key := leaseKey(s.redis.entriesKey(c.key), c.field)
	reply, err := s.redis.run(ctx, c.lease/3, renewScript, []string{key}, c.token, c.lease.Milliseconds())
	return err != nil || len(reply) == 1 && reply[0] == "ok"
}

func formatID(id uint64) string { return strconv.FormatUint(id, 16) }

func parseMilliseconds(text string) time.Duration {
	count, _ := strconv.ParseInt(text, 10, 64) // unreadable is as good as none left
	return time.Duration(max(count, 0)) * time.Millisecond
}
