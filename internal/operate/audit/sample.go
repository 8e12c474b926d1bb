package audit

import (
	"context"
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/cache/request"
)

const (
	// Between two checks, one hit is considered for each timePerOffer, within these bounds. That limits the cost at any traffic.
	timePerOffer          = 100 * time.Microsecond
	minOffers, maxOffers  = 32, 2000
	counterCount          = 1 << 13
	longestPreference     = len("zh-hant")
	preferredWait         = time.Second
	maxPreferred          = 64
	checksBetweenHalvings = counterCount / 4
)

var seed = maphash.MakeSeed()

func hash(text string) uint64 { return maphash.String(seed, text) }

// mix combines two hashes, in order.
func mix(a, b uint64) uint64 {
	mixed := (a*31 + b) * 0x9e3779b97f4a7c15
	return mixed ^ mixed>>32
}

// identity is a URL and a kind of visitor, as hashes.
type identity struct{ url, visitor uint64 }

type candidate struct {
	hit *Hit
	identity
	// checks grows with how often its URL and its kind of visitor have been checked.
	checks int
}

// sampler keeps, of the hits since the last check, the one whose URL and kind of visitor have been checked least.
type sampler struct {
	// offers is how many more hits are considered before the next check.
	offers atomic.Int32

	mutex                     sync.Mutex
	perCheck                  int32
	best                      candidate
	arrived, preferredArrived chan struct{}
	// counters has the checks of each URL, kind of visitor and pair of both, by hash.
	counters *[counterCount]uint16
	taken    int
	// preferred has those whose next hit goes first, because their last check left a question open.
	preferred map[identity]bool
}

// Wants reports whether to call Offer for a hit. It is one atomic load.
func (a *Auditor) Wants() bool { return a.sampler.offers.Load() > 0 }

// Offer proposes a hit for the next check, and calls keep if it is the best so far. It never waits.
func (a *Auditor) Offer(v *request.View, contentType string, keep func() *Hit) {
	s := &a.sampler
	if !s.mutex.TryLock() {
		return
	}
	defer s.mutex.Unlock()
	if s.offers.Load() <= 0 {
		return
	}
	s.offers.Add(-1)
	offered := candidate{identity: identity{url: hash(v.Key)}}
	if isText(contentType) && !strings.Contains(contentType, "css") && !strings.Contains(contentType, "javascript") {
		offered.visitor = kindOfVisitor(v) // static files all count as one kind, so that they leave most checks to pages
	}
	counters := s.countersOf(offered.identity)
	offered.checks = int(*counters.url) + int(*counters.visitor) + int(*counters.pair)
	if s.preferred[offered.identity] {
		offered.checks = -1
	}
	if s.best.hit != nil && s.best.checks <= offered.checks {
		return
	}
	offered.hit = keep()
	s.best = offered
	signal(s.arrived)
	if offered.checks < 0 {
		signal(s.preferredArrived)
	}
}

func signal(channel chan<- struct{}) {
	select {
	case channel <- struct{}{}:
	default:
	}
}

// kindOfVisitor is the same for requests with the same names of cookies and parameters, short cookie values, language and class of device.
func kindOfVisitor(v *request.View) uint64 {
	kind := uint64(1)
	for _, line := range v.EndToEnd("Cookie") {
		for pair := range strings.SplitSeq(line, ";") {
			name, value, _ := strings.Cut(strings.TrimSpace(pair), "=")
			kind += hash(name)
			if len(value) <= longestPreference {
				kind += hash(value)
			}
		}
	}
	_, query, _ := strings.Cut(v.URI, "?")
	for pair := range strings.SplitSeq(query, "&") {
		name, _, _ := strings.Cut(pair, "=")
		kind += hash(name)
	}
	if lines := v.EndToEnd("Accept-Language"); len(lines) > 0 {
		kind += hash(lines[0][:min(len(lines[0]), 2)])
	}
	if lines := v.EndToEnd("User-Agent"); len(lines) > 0 && strings.Contains(lines[0], "Mobile") {
		kind++
	}
	if v.Facts.Token {
		kind += 2
	}
	return kind
}

type counters struct{ url, visitor, pair *uint16 }

func (s *sampler) countersOf(id identity) counters {
	return counters{&s.counters[id.url%counterCount], &s.counters[id.visitor%counterCount], &s.counters[mix(id.url, id.visitor)%counterCount]}
}

func (s *sampler) start(interval time.Duration) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.counters, s.preferred = new([counterCount]uint16), map[identity]bool{}
	s.arrived, s.preferredArrived = make(chan struct{}, 1), make(chan struct{}, 1)
	s.perCheck = int32(min(max(interval/timePerOffer, minOffers), maxOffers))
	s.offers.Store(s.perCheck)
}

func (s *sampler) stop() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.offers.Store(0)
	s.best = candidate{}
}

// awaitPreferred waits a short while for the hit that prefer asked for, so that other checks do not come between.
func (s *sampler) awaitPreferred(ctx context.Context) {
	select {
	case <-s.preferredArrived:
	case <-time.After(preferredWait):
	case <-ctx.Done():
	}
}

// take waits for a hit. The result has none if ctx has ended, and may have none at other times.
func (s *sampler) take(ctx context.Context) candidate {
	select {
	case <-s.arrived:
	case <-ctx.Done():
		return candidate{}
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	taken := s.best
	if taken.hit == nil {
		return taken
	}
	s.best = candidate{}
	s.offers.Store(s.perCheck)
	delete(s.preferred, taken.identity)
	// A visitor with a cookie or field that few send is the likeliest to get a wrong page, so that kind has four times the turns.
	unusual := slices.ContainsFunc(taken.hit.LeftOut, func(p request.Part) bool { return !p.Common && p.Kind != request.PartParameter })
	counters := s.countersOf(taken.identity)
	*counters.url++
	*counters.pair += 4
	*counters.visitor++
	if !unusual {
		*counters.visitor += 3
	}
	s.taken++
	if s.taken%checksBetweenHalvings == 0 {
		for i := range s.counters {
			s.counters[i] /= 2
		}
	}
	return taken
}

func (s *sampler) prefer(id identity) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if len(s.preferred) == maxPreferred {
		clear(s.preferred)
	}
	s.preferred[id] = true
	s.offers.Store(maxOffers)
	select {
	case <-s.preferredArrived: // it was for an earlier question
	default:
	}
}
