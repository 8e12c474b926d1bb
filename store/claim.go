package store

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/storage/fleet"
	"github.com/herdgate/herdgate/internal/storage/redis"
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
	// Label goes with the lease, for others to read with HolderLabel. It must be one line.
	Label string
	// Background refreshes respect the rest that follows a failed fetch.
	Background bool
	// Chunked says that the caller reads bodies through Entry.Content, so a large one is not copied into Body.
	Chunked bool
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
	// field is the variant claimed, and seen is what Redis held for it then.
	field string
	seen  redis.Version
}

// Leased reports whether the claim holds the lease, which needs Renew while the fetch runs.
func (c *Claim) Leased() bool { return c.token != "" }

// HolderLabel is the Label that the holder of the lease gave, for ClaimHeld.
func (c *Claim) HolderLabel() string {
	_, label, _ := strings.Cut(c.Holder, "/")
	return label
}

// Claim looks q up in Redis and, in the same round trip, asks for the lease if
// there is nothing to find. If Redis does not answer, the caller is told to fetch.
func (s *Store) Claim(ctx context.Context, q Query) *Claim {
	if !s.inFleet() {
		return &Claim{}
	}
	lookup := redis.Lookup{Key: q.Key, Known: formatID(q.Stale.ID()), Lease: q.Lease, Background: q.Background}
	tagged := q.Stale // a fetch under way probably has this entry's tags
	// Redis is asked again if its answer shows another Vary, an entry that cannot be used, or a holder whose fetch a purge has overtaken.
	for range 5 {
		stamp := s.Stamp()
		lookup.Token, lookup.Candidates = fmt.Sprintf("%x.%x.%x", newID(), stamp.epoch, stamp.sequence), q.candidates()
		if q.Label != "" { // a release that knows no labels stops reading before it
			lookup.Token += "/" + q.Label
		}
		answer, err := s.redis.Claim(ctx, lookup)
		if err != nil {
			if q.Lease != 0 {
				s.abandon(lookup.Leases(), err)
			}
			return &Claim{}
		}
		q.Vary = answer.Vary
		variant := keying.Variant(q.Vary, q.Fields)
		claim := &Claim{Vary: q.Vary, key: q.Key, shared: true, field: redis.Field(q.Vary, variant), seen: answer.Seen}

		switch answer.Outcome {
		case redis.Found, redis.TooLarge:
			entry := s.entryFrom(ctx, claim, answer)
			if entry == nil && !s.inFleet() {
				return &Claim{}
			}
			if entry != nil && entry.Variant == variant && s.improves(entry, q.Stale) {
				s.Keep(entry)
				if !q.Chunked {
					entry = cmp.Or(entry.withWholeBody(), entry)
				}
				return &Claim{State: ClaimFound, Entry: entry}
			}
			lookup.Known, tagged = answer.Seen.ID, cmp.Or(tagged, entry)
		case redis.Held:
			if !s.holderOvertaken(q.Key, tagged, answer.Holder) {
				s.leases.contended.Add(1)
				return &Claim{State: ClaimHeld, Holder: answer.Holder, Remaining: answer.Remaining}
			}
			lookup.Displace = answer.Holder
		case redis.Resting:
			return &Claim{State: ClaimResting, Remaining: answer.Remaining}
		case redis.Leased:
			s.leases.acquired.Add(1)
			claim.token, claim.lease = lookup.Token, q.Lease
			return claim
		case redis.Absent:
			return claim
		}
	}
	return &Claim{}
}

// entryFrom returns the entry that an answer holds or announces, or nil if it cannot be read.
func (s *Store) entryFrom(ctx context.Context, c *Claim, answer redis.Answer) *Entry {
	if answer.Outcome == redis.Found {
		return s.adopt(c.key, answer.Data)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()                                                           // so that a read which is given up leaves the queue
	entry, _ := unlessRedisFails(s, s.fleet.Down(), func() (*Entry, error) { // a failure is a miss
		return s.read(ctx, c.key, c.field, cmp.Or(answer.Size, assumedSize)), nil
	})
	return entry
}

// candidates has the variant for the Vary that the caller knows, then those for the two most common.
func (q Query) candidates() (candidates []redis.Candidate) {
	for i, vary := range [...]string{q.Vary, "", "Accept-Encoding"} {
		if i == 0 || vary != q.Vary {
			candidates = append(candidates, redis.Candidate{Vary: vary, Field: redis.Field(vary, keying.Variant(vary, q.Fields))})
		}
	}
	return candidates
}

func (c *Claim) redisLease() redis.Lease {
	return redis.Lease{Key: c.key, Field: c.field, Token: c.token}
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
	stamp.tick = s.log.TickOf(stamp.position())
	return stamp.tick != 0 && s.Overtaken(key, tagged, stamp)
}

// abandon frees, in the background, the leases of a script that timed out: a frozen Redis still runs it when it resumes.
func (s *Store) abandon(leases []redis.Lease, cause error) {
	s.leases.failed.Add(1)
	if redis.IsReply(cause) || !s.redis.Healthy() && !redis.IsTimeout(cause) {
		return
	}
	s.startChore(func() {
		for attempt := 0; attempt < 300 && s.pause(fleet.RetryPause); attempt++ {
			freed := s.inFleet() && s.freeLeases(leases)
			if freed {
				return
			}
		}
	})
}

func (s *Store) freeLeases(leases []redis.Lease) bool {
	for _, lease := range leases {
		if _, err := s.redis.Renew(s.closing, lease, 0, redis.ReadTimeout); err != nil {
			return false
		}
	}
	return true
}

// Renew extends a claim's lease. It reports false once the lease is known to be gone.
func (s *Store) Renew(ctx context.Context, c *Claim) bool {
	held, err := s.redis.Renew(ctx, c.redisLease(), c.lease, c.lease/3)
	return held || err != nil
}

func formatID(id uint64) string { return strconv.FormatUint(id, 16) }
