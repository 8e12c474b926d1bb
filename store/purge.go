package store

import (
	"context"
	"fmt"
	"strings"

	"github.com/herdgate/herdgate/internal/fleet"
	"github.com/herdgate/herdgate/internal/purgelog"
	"github.com/herdgate/herdgate/internal/tier/redis"
)

// PurgeKind says what a Purge's value is.
type PurgeKind uint8

// The kinds of purge.
const (
	PurgeURL    PurgeKind = iota // all variants of a URL
	PurgeTag                     // every entry with the tag
	PurgePrefix                  // every URL that starts with the value
	PurgeAll                     // everything; the value is not used
	PurgeWrite                   // as PurgeURL, for the invalidation after a write; it waits less
)

var (
	purgeKindNames = [...]string{"url", "tag", "prefix", "all", "write"}
	purgeSelectors = [...]purgelog.Selector{purgelog.ByURL, purgelog.ByTag, purgelog.ByPrefix, purgelog.ByAll, purgelog.ByURL}
)

// Purge selects entries to remove.
type Purge struct {
	Kind PurgeKind
	// Value is a tag, or for the other kinds a key or the start of one. A
	// path alone matches every host. The scheme is not compared.
	Value string
	// Soft makes the entries stale instead, so that their stale windows apply.
	Soft bool
}

// Receipt says how many replicas have applied a purge.
type Receipt struct {
	Replicas  int `json:"replicas"`
	Confirmed int `json:"confirmed"`
}

var (
	// ErrRedisUnavailable means that a purge is in force on this replica and
	// will reach the others when Redis is back.
	ErrRedisUnavailable = fleet.ErrRedisUnavailable
	// ErrUnconfirmed means that a purge is in the fleet's log, but a replica did not confirm it in time.
	ErrUnconfirmed = fleet.ErrUnconfirmed
)

// Purge applies p and waits, for at most two seconds, until every replica has.
// The purge goes ahead even if ctx ends first.
func (s *Store) Purge(ctx context.Context, p Purge) (Receipt, error) {
	return s.purge(ctx, p, 0)
}

func (s *Store) purge(ctx context.Context, p Purge, spare uint64) (Receipt, error) {
	if int(p.Kind) >= len(purgeSelectors) {
		return Receipt{}, fmt.Errorf("unknown kind of purge %d", p.Kind)
	}
	if len(p.Value) > purgelog.MaxValue {
		return Receipt{}, fmt.Errorf("a purge's value may have %d bytes, not %d", purgelog.MaxValue, len(p.Value))
	}
	c := purgelog.Purge{Selector: purgeSelectors[p.Kind], Value: p.Value, Spare: spare}
	switch {
	case c.Selector == purgelog.ByAll:
		c.Value = ""
	case c.Selector != purgelog.ByTag && !strings.HasPrefix(c.Value, "/"):
		if _, withHost, found := strings.Cut(c.Value, "://"); found {
			c.Value = withHost
		}
	}
	if p.Soft {
		c.SoftAt = int64(s.Now())
	}
	s.purges[p.Kind].Add(1)
	if s.fleet == nil {
		s.log.Apply(c, false)
		return Receipt{Replicas: 1, Confirmed: 1}, nil
	}
	receipt, err := s.fleet.Purge(ctx, c, p.Kind == PurgeWrite)
	return Receipt(receipt), err
}

// Replace makes response the only one stored for its key, on every replica.
// No fetch that is under way can displace it. url is purged with it: the key,
// or its path to end the copies under other hosts too. It returns what Purge
// does. If Redis does not take the response, the URL is only purged.
func (s *Store) Replace(ctx context.Context, response Response, url string) (Receipt, error) {
	const maxAttempts = 8
	for attempt := 1; ; attempt++ {
		entry := NewEntry(response, s.Stamp())
		receipt, err := s.replaceOnce(ctx, entry, url)
		// Of concurrent writers the last to purge wins, but another may have been the last to write. So it writes again.
		if err != nil || attempt == maxAttempts || s.Check(entry).Purged || s.PurgedOnce(entry.Key, nil, entry.stamp) {
			return receipt, err
		}
	}
}

// replaceOnce writes first and purges second, sparing the new entry: the other
// way round, a reader in between would start a fetch that no purge fences.
func (s *Store) replaceOnce(ctx context.Context, entry *Entry, url string) (Receipt, error) {
	var writeErr error
	if s.redis != nil {
		writeErr = ErrRedisUnavailable
		if s.inFleet() {
			_, writeErr = s.write(ctx, &Claim{}, write{entry: entry, pin: true})
		}
	}
	if writeErr != nil { // no replica keeps a body that the others lack
		receipt, _ := s.purge(ctx, Purge{Kind: PurgeURL, Value: url}, 0) // the receipt says how far it got
		return receipt, notStoredError{writeErr}
	}
	s.memory.Put(entry, func(*Entry) bool { return false })
	receipt, err := s.purge(ctx, Purge{Kind: PurgeURL, Value: url}, entry.id)
	s.Keep(entry) // again, in case a fetch stored its own just before the purge
	return receipt, err
}

// notStoredError is ErrRedisUnavailable for a Replace, which is not made good later as a purge is.
type notStoredError struct{ cause error }

func (e notStoredError) Error() string {
	why := "cannot be reached"
	if redis.IsReply(e.cause) {
		why = "refused it (" + e.cause.Error() + ")"
	}
	return "the body was not stored, because Redis " + why + "; the URL is purged instead, so send the body again"
}

func (notStoredError) Unwrap() error { return ErrRedisUnavailable }
