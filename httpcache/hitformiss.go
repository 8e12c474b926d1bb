package httpcache

import (
	"hash/maphash"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

const (
	// hitForMissLife is how long requests skip the wait after a response could not be shared.
	hitForMissLife = 30 * time.Second
	maxHitForMiss  = 1 << 16
	// A response that cannot be shared and takes longPollTime may be a long poll.
	// Its record lasts longPollLife, so that it does not run out between two events.
	longPollTime = time.Second
	longPollLife = 10 * time.Minute
)

// hitForMiss remembers the URLs whose last response could not be shared, so that their requests do not wait for each other.
// Requests with and without credentials have separate records, since a page is often private only for those signed in.
// A hash collision costs one uncoalesced request.
type hitForMiss struct {
	store   *store.Store
	seed    maphash.Seed
	records *otter.Cache[hitForMissKey, refusal]
	// slowShapes is true for a shape (see shapeOf) with a slow unshareable response, and false for one that had a shareable response.
	slowShapes *otter.Cache[hitForMissKey, bool]
}

type hitForMissKey struct {
	hash     uint64
	personal bool
}

// refusal is why a response was not stored.
type refusal struct {
	reason policy.Reason
	status int
	slow   bool
	// With a vary, the record under the key says only that. The one that passes requests is under the key and variant.
	vary, variant string
	// doubtful says that the cause may have been the request. It takes a second refusal for others to be passed.
	doubtful bool
	at       store.Instant
	stamp    store.Stamp
}

func refusalOf(reason policy.Reason, response *policy.Response) refusal {
	return refusal{reason: reason, status: response.Status, slow: isSlow(response)}
}

func isSlow(r *policy.Response) bool { return r.Arrived.Sub(r.Asked) >= longPollTime }

// forVariant limits r to the variant that fields have. Requests with credentials
// keep one record for all variants, since each user would have a variant of their own.
func (r refusal) forVariant(vary string, fields keying.Fields, personal bool) refusal {
	if !personal && vary != "Accept-Encoding" {
		r.vary, r.variant = vary, keying.Variant(vary, fields)
	}
	return r
}

func newHitForMiss(s *store.Store) *hitForMiss {
	return &hitForMiss{
		store: s, seed: maphash.MakeSeed(),
		records:    otter.Must(&otter.Options[hitForMissKey, refusal]{MaximumSize: maxHitForMiss}),
		slowShapes: otter.Must(&otter.Options[hitForMissKey, bool]{MaximumSize: maxHitForMiss / 4}),
	}
}

func (t *hitForMiss) index(key string, personal bool) hitForMissKey {
	return hitForMissKey{maphash.String(t.seed, key), personal}
}

func (t *hitForMiss) variantIndex(key, variant string) hitForMissKey {
	return t.index(key+"\n"+variant, false)
}

// note records a refusal.
func (t *hitForMiss) note(key string, personal bool, r refusal) {
	r.at, r.stamp = t.store.Now(), t.store.Stamp()
	if t.update(key, t.index(key, personal), r); r.vary != "" {
		t.update(key, t.variantIndex(key, r.variant), r)
	}
	if r.slow && (r.status < http.StatusMultipleChoices || r.status == http.StatusRequestTimeout) && r.passesOthers() && r.reason != policy.ReasonCookie {
		t.noteSlowShape(key, personal)
	}
}

// update leaves a record that is still young alone, to keep writes off the busy path.
func (t *hitForMiss) update(key string, index hitForMissKey, r refusal) {
	old, found := t.read(key, index)
	if found = found && old.reason == r.reason && old.vary == r.vary && r.at.Sub(old.at) < old.life(); found {
		r.slow, r.doubtful = r.slow || old.slow, false
	}
	if !found || r.at.Sub(old.at) > time.Second || r.slow != old.slow || old.doubtful {
		t.records.Set(index, r)
	}
}

func (t *hitForMiss) noteSlowShape(key string, personal bool) {
	if shape := shapeOf(key); shape != "" {
		t.slowShapes.SetIfAbsent(t.index(shape, personal), true)
	}
}

// lift records that the response to fields could be stored. For a request without cookies that is all that the cookie guard waited for.
func (t *hitForMiss) lift(key string, personal bool, fields keying.Fields, response *policy.Response, c *policy.Cacheability) {
	for _, class := range [...]bool{false, true} {
		index := t.index(key, class)
		r, found := t.records.GetIfPresent(index)
		if !found || class != personal && r.reason != policy.ReasonCookie {
			continue
		}
		if r.vary == "" {
			t.records.Invalidate(index)
			continue
		}
		variant := keying.Variant(r.vary, fields)
		if t.records.Invalidate(t.variantIndex(key, variant)); variant == r.variant {
			t.records.Set(index, refusal{vary: r.vary, stamp: r.stamp}) // other variants may still have records
		}
	}
	switch shape := shapeOf(key); {
	case shape == "":
	case !c.AlwaysValidate():
		if slow, found := t.slowShapes.GetIfPresent(t.index(shape, personal)); slow || !found {
			t.slowShapes.Set(t.index(shape, personal), false)
		}
	case isSlow(response): // it was stored for its validator, and was of no use to those who waited
		t.noteSlowShape(key, personal)
	}
}

// noteToken records, for Inspect alone, that a URL was fetched for one credential.
func (t *hitForMiss) noteToken(url string) {
	t.records.SetIfAbsent(t.index("token "+url, true), refusal{})
}

func (t *hitForMiss) hadToken(url string) bool {
	_, found := t.records.GetIfPresent(t.index("token "+url, true))
	return found
}

func (t *hitForMiss) clear() {
	t.records.InvalidateAll()
	t.slowShapes.InvalidateAll()
}

// last returns the record, of any age, unless a purge has come since.
func (t *hitForMiss) last(key string, personal bool) (refusal, bool) {
	return t.read(key, t.index(key, personal))
}

func (t *hitForMiss) read(key string, index hitForMissKey) (refusal, bool) {
	r, found := t.records.GetIfPresent(index)
	return r, found && !t.store.Overtaken(key, nil, r.stamp)
}

// live returns the reason for a request with fields to skip the wait, if there is one, and the Vary of the refused response, if known.
func (t *hitForMiss) live(key string, personal bool, fields keying.Fields) (reason policy.Reason, vary string) {
	r, found := t.last(key, personal)
	if found && r.vary != "" {
		vary = r.vary
		r, found = t.read(key, t.variantIndex(key, keying.Variant(vary, fields)))
	}
	if found && r.passesOthers() && t.store.Now().Sub(r.at) < r.life() {
		return r.reason, vary
	}
	return "", vary
}

// longPoll knows a new URL of a long poll, whose cursor in the query changes with each event.
func (t *hitForMiss) longPoll(key string, personal bool) policy.Reason {
	if shape := shapeOf(key); shape != "" {
		if slow, _ := t.slowShapes.GetIfPresent(t.index(shape, personal)); slow {
			return policy.ReasonLongPoll
		}
	}
	return ""
}

func (r *refusal) life() time.Duration {
	if r.slow {
		return longPollLife
	}
	return hitForMissLife
}

// passesOthers is false for the records that are kept only for Inspect.
func (r *refusal) passesOthers() bool {
	switch r.reason {
	case policy.ReasonOriginError, policy.ReasonOriginTimeout, policy.ReasonOriginUnreachable: // a failing origin is never sent the herd
		return false
	case policy.ReasonBusy, policy.ReasonNoRoom: // the response could be shared, so waiting for one fetch still helps
		return false
	}
	return !r.doubtful
}

// shapeOf returns a key without the values of its query parameters, or "" if it has no query.
func shapeOf(key string) string {
	path, query, found := strings.Cut(key, "?")
	if !found {
		return ""
	}
	names := strings.Split(query, "&")
	for i := range names {
		names[i], _, _ = strings.Cut(names[i], "=")
	}
	slices.Sort(names)
	return path + "?" + strings.Join(names, "&")
}
