package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/storage/disk"
	"github.com/herdgate/herdgate/internal/storage/fleet"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
	"github.com/herdgate/herdgate/internal/storage/redis"
)

// longestOver keeps a deadline within the range of an Instant.
const longestOver = 10 * 365 * 24 * time.Hour

// PurgeKind says what a Purge's value is.
type PurgeKind uint8

// The kinds of purge.
const (
	PurgeURL    PurgeKind = iota // all variants of a URL
	PurgeTag                     // every entry with the tag
	PurgePrefix                  // every URL that starts with the value
	PurgeAll                     // everything; the value is not used
	PurgeWrite                   // as PurgeURL, for the invalidation after a write; it waits less
	// PurgePattern searches the path and query for an RE2 expression.
	PurgePattern
	// PurgeTagPattern searches each tag for an RE2 expression. It never matches
	// a tag that starts with a byte below 0x20: those are the cache's own.
	PurgeTagPattern
)

var (
	purgeKindNames = [...]string{"url", "tag", "prefix", "all", "write", "pattern", "tag-pattern"}
	purgeSelectors = [...]purgelog.Selector{
		purgelog.ByURL, purgelog.ByTag, purgelog.ByPrefix, purgelog.ByAll, purgelog.ByURL, purgelog.ByPattern, purgelog.ByTagPattern,
	}
)

// Purge selects entries to remove.
type Purge struct {
	Kind PurgeKind
	// Value is a tag, an expression of at most 16 KiB, or a key or the start of
	// one. A path alone matches every host. The scheme is not compared.
	Value string
	// Host limits PurgePattern and PurgeTagPattern to the hosts that this RE2
	// expression matches, with or without the port and in any letter case.
	// Empty means every host. The other kinds do not take it.
	Host string
	// Soft makes the entries stale instead, so that their stale windows apply.
	Soft bool
	// Over, if above 0, makes the purge gradual: for this long the entries are Touched but not Purged, so
	// that they can be served while they are fetched again. It excludes Soft.
	Over time.Duration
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
	return s.purge(ctx, 0, p)
}

// PurgeMany is Purge for up to 10,000 purges, with one wait and one receipt.
// If one of them is invalid, none is applied. If one is a PurgeWrite, the wait is that of a write.
func (s *Store) PurgeMany(ctx context.Context, purges []Purge) (Receipt, error) {
	if len(purges) > fleet.MaxUnsent {
		return Receipt{}, fmt.Errorf("one request may make %d purges, not %d", fleet.MaxUnsent, len(purges))
	}
	return s.purge(ctx, 0, purges...)
}

// purge applies purges to every entry but the one whose id is spare.
func (s *Store) purge(ctx context.Context, spare uint64, purges ...Purge) (Receipt, error) {
	records, hurried := make([]purgelog.Purge, 0, len(purges)), false
	for _, p := range purges {
		record, err := p.record(s.Now())
		if err != nil {
			return Receipt{}, err
		}
		record.Spare = spare
		records, hurried = append(records, record.Compact()), hurried || p.Kind == PurgeWrite
		// A host with a final dot is the host without it. Earlier releases do not know that, so they need both.
		plain := purgelog.WithoutFinalDot(record.Value)
		if plain != record.Value && (record.Selector == purgelog.ByURL || record.Selector == purgelog.ByPrefix) {
			record.Value = plain
			records = append(records, record.Compact())
		}
	}
	for _, p := range purges {
		s.purges[p.Kind].Add(1)
	}
	if s.fleet == nil {
		for _, record := range records {
			s.log.Apply(record, false)
		}
		if err := s.savePurges(); err != nil {
			return Receipt{Replicas: 1}, err
		}
		return Receipt{Replicas: 1, Confirmed: 1}, nil
	}
	receipt, err := s.fleet.Purge(ctx, records, hurried)
	// The other replicas need not wait for their disks: after a restart they read the fleet's log before they serve.
	return Receipt(receipt), cmp.Or(err, s.savePurges())
}

// record returns p as the purge log takes it.
func (p Purge) record(now Instant) (purgelog.Purge, error) {
	if int(p.Kind) >= len(purgeSelectors) {
		return purgelog.Purge{}, fmt.Errorf("unknown kind of purge %d", p.Kind)
	}
	c := purgelog.Purge{Selector: purgeSelectors[p.Kind], Value: p.Value, Host: p.Host}
	switch c.Selector {
	case purgelog.ByAll:
		c.Value = ""
	case purgelog.ByURL, purgelog.ByPrefix:
		if _, withHost, found := strings.Cut(c.Value, "://"); found && !strings.HasPrefix(c.Value, "/") {
			c.Value = withHost
		}
	}
	switch {
	case p.Over < 0, p.Over > 0 && p.Soft:
		return c, errors.New("a gradual purge needs a time above 0, and cannot be soft")
	case p.Over > 0:
		c.Deadline = int64(now.Add(min(p.Over, longestOver)))
	case p.Soft:
		c.SoftAt = int64(now)
	}
	return c, c.Validate()
}

// Replace makes response the only one stored for its key, on every replica.
// No fetch that is under way can displace it. url is purged with it: the key,
// or its path to end the copies under other hosts too. It returns what Purge
// does. If Redis does not take the response, the URL is only purged.
func (s *Store) Replace(ctx context.Context, response Response, url string) (Receipt, error) {
	const maxAttempts = 8
	for attempt := 1; ; attempt++ {
		entry := NewEntry(response, s.Stamp())
		s.chunkBody(entry)
		receipt, err := s.replaceOnce(ctx, entry, url)
		// With concurrent writers, the one that purges last keeps its entry. Another may have overwritten that in Redis, so it is written again.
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
		if !redis.IsReply(writeErr) {
			// Redis is not waited for a second time. The purge follows the write when it is back.
			var cancel context.CancelFunc
			ctx, cancel = context.WithCancel(ctx)
			cancel()
		}
		receipt, _ := s.purge(ctx, 0, Purge{Kind: PurgeURL, Value: url}) // the receipt says how far it got
		return receipt, notStoredError{writeErr}
	}
	if s.disk != nil {
		s.disk.Put(s.recordOf(entry), func(disk.Record) bool { return false })
	}
	s.memory.Put(entry, func(*Entry) bool { return false })
	receipt, err := s.purge(ctx, entry.id, Purge{Kind: PurgeURL, Value: url})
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
