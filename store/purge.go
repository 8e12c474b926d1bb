package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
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
	purgeSelectors = [...]selector{byURL, byTag, byPrefix, byAll, byURL}
)

const (
	purgeWait = 2 * time.Second
	// By the end of writeWait a replica that has not confirmed has run out of
	// trustWindow, and checks with Redis before it serves anything.
	writeWait = trustWindow + 250*time.Millisecond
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
	ErrRedisUnavailable = errors.New("applied on this replica only, because Redis cannot be reached or refuses this replica; it reaches the fleet when Redis is back")
	// ErrUnconfirmed means that a purge is in the fleet's log, but a replica did not confirm it in time.
	ErrUnconfirmed = errors.New("recorded for the fleet, but not every replica confirmed it in time; the others apply it when they next reach Redis")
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
	if len(p.Value) > maxPurgeValue {
		return Receipt{}, fmt.Errorf("a purge's value may have %d bytes, not %d", maxPurgeValue, len(p.Value))
	}
	c := change{selector: purgeSelectors[p.Kind], value: p.Value, spare: spare}
	switch {
	case c.selector == byAll:
		c.value = ""
	case c.selector != byTag && !strings.HasPrefix(c.value, "/"):
		if _, withHost, found := strings.Cut(c.value, "://"); found {
			c.value = withHost
		}
	}
	if p.Soft {
		c.softAt = s.Now()
	}
	s.purges[p.Kind].Add(1)
	if s.fleet == nil {
		s.ledger.apply(c, false)
		return Receipt{Replicas: 1, Confirmed: 1}, nil
	}
	return s.fleet.purge(ctx, c, p.Kind == PurgeWrite)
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
		if s.sharing() {
			_, writeErr = s.write(ctx, &Claim{}, write{entry: entry, pin: true})
		}
	}
	if writeErr != nil { // no replica keeps a body that the others lack
		receipt, _ := s.purge(ctx, Purge{Kind: PurgeURL, Value: url}, 0) // the receipt says how far it got
		return receipt, notStoredError{writeErr}
	}
	s.memory.put(entry, func(*Entry) bool { return false })
	receipt, err := s.purge(ctx, Purge{Kind: PurgeURL, Value: url}, entry.id)
	s.Keep(entry) // again, in case a fetch stored its own just before the purge
	return receipt, err
}

// notStoredError is ErrRedisUnavailable for a Replace, which is not made good later as a purge is.
type notStoredError struct{ cause error }

func (e notStoredError) Error() string {
	why := "cannot be reached"
	if isReply(e.cause) {
		why = "refused it (" + e.cause.Error() + ")"
	}
	return "the body was not stored, because Redis " + why + "; the URL is purged instead, so send the body again"
}

func (notStoredError) Unwrap() error { return ErrRedisUnavailable }

// Stamp returns the present point in the history of purges. Take it just before asking the origin.
func (s *Store) Stamp() Stamp { return *s.ledger.head.Load() }

// Check says what purges have done to e. It takes no lock and does not call Redis.
func (s *Store) Check(e *Entry) Standing { return s.ledger.check(e) }

// PurgedOnce reports whether exactly one purge since stamp, a hard one, covers
// this key and these tags. It tells a writer that its own was the only one.
func (s *Store) PurgedOnce(key string, tags []string, stamp Stamp) bool {
	found := s.ledger.match(key, strings.Join(tags, "\n"), 0, stamp.tick)
	return found.hard == 1 && found.softAt == 0 && stamp.tick >= s.ledger.floor.Load()
}

// Overtaken reports whether a purge has fenced the fetch of key that began at
// stamp. Its tags are not known yet; those of stale, which may be nil, stand in.
func (s *Store) Overtaken(key string, stale *Entry, stamp Stamp) bool {
	if stamp.tick == s.Stamp().tick {
		return false
	}
	tags := ""
	if stale != nil {
		tags = stale.Tags
	}
	found := s.ledger.match(key, tags, 0, stamp.tick)
	return found.hard > 0 || found.softAt != 0
}
