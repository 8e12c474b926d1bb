// Package hitformiss remembers the URLs whose last response could not be shared, so that their requests do not wait for each other.
package hitformiss

import (
	"hash/maphash"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/table"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

const (
	// recordLife is how long requests skip the wait after a response could not be shared.
	recordLife = 30 * time.Second
	maxRecords = 1 << 16
	// A response that cannot be shared and takes longPollTime may be a long poll.
	// Its record lasts longPollLife, so that it does not run out between two events.
	longPollTime = time.Second
	longPollLife = 10 * time.Minute
)

// Table has the records. Requests with and without credentials have separate records, since a page is often private only for those signed in.
// A hash collision costs one uncoalesced request.
type Table struct {
	store   *store.Store
	seed    maphash.Seed
	records table.Table[recordKey, Record]
	// slowShapes is true for a shape (see shapeOf) with a slow unshareable response, and false for one that had a shareable response.
	slowShapes table.Table[recordKey, bool]
}

type recordKey struct {
	hash     uint64
	personal bool
}

// Record is why a response was not stored.
type Record struct {
	Reason policy.Reason
	Status int
	// Public says that the response was refused for the request's cookie although it said public.
	Public bool
	slow   bool
	// If vary is set, the URL's record holds only the Vary; each variant has its own.
	vary, variant string
	// Doubtful says that the cause may have been the request. It takes a second refusal for others to be passed.
	Doubtful bool
	At       store.Instant
	stamp    store.Stamp
}

// RecordOf describes a response that was not stored.
func RecordOf(reason policy.Reason, response *policy.Response) Record {
	return Record{Reason: reason, Status: response.Status, slow: IsSlow(response), Public: reason == policy.ReasonCookie && policy.SaysPublic(response.Header)}
}

// IsSlow reports whether r took as long as a long poll.
func IsSlow(r *policy.Response) bool { return r.Arrived.Sub(r.Asked) >= longPollTime }

// ForVariant limits r to the variant that fields have. Requests with credentials
// keep one record for all variants, since each user would have a variant of their own.
func (r Record) ForVariant(vary string, fields keying.Fields, personal bool) Record {
	if !personal && vary != "Accept-Encoding" {
		r.vary, r.variant = vary, keying.Variant(vary, fields)
	}
	return r
}

// New returns an empty Table for the purges and the clock of s.
func New(s *store.Store) *Table {
	return &Table{
		store: s, seed: maphash.MakeSeed(),
		records:    otter.Must(&otter.Options[recordKey, Record]{MaximumSize: maxRecords}),
		slowShapes: otter.Must(&otter.Options[recordKey, bool]{MaximumSize: maxRecords / 4}),
	}
}

func (t *Table) index(key string, personal bool) recordKey {
	return recordKey{maphash.String(t.seed, key), personal}
}

func (t *Table) variantIndex(key, variant string) recordKey {
	return t.index(key+"\n"+variant, false)
}

// Note records a refusal.
func (t *Table) Note(key string, personal bool, r Record) {
	r.At, r.stamp = t.store.Now(), t.store.Stamp()
	t.update(key, t.index(key, personal), r)
	if r.vary != "" {
		t.update(key, t.variantIndex(key, r.variant), r)
	}
	if r.slow && (r.Status < http.StatusMultipleChoices || r.Status == http.StatusRequestTimeout) && r.passesOthers() && r.Reason != policy.ReasonCookie {
		t.noteSlowShape(key, personal)
	}
}

// update leaves a record that is still young alone, to keep writes off the busy path.
func (t *Table) update(key string, index recordKey, r Record) {
	old, found := t.read(key, index)
	found = found && old.Reason == r.Reason && old.vary == r.vary && r.At.Sub(old.At) < old.life()
	if found {
		r.slow, r.Doubtful = r.slow || old.slow, false
	}
	if !found || r.At.Sub(old.At) > time.Second || r.slow != old.slow || old.Doubtful {
		t.records.Set(index, r)
	}
}

func (t *Table) noteSlowShape(key string, personal bool) {
	if shape := shapeOf(key); shape != "" {
		t.slowShapes.SetIfAbsent(t.index(shape, personal), true)
	}
}

// Lift records that the response to fields could be stored. For a request without cookies that is all that the cookie guard waited for.
func (t *Table) Lift(key string, personal bool, fields keying.Fields, response *policy.Response, c *policy.Cacheability) {
	for _, class := range [...]bool{false, true} {
		index := t.index(key, class)
		r, found := t.records.GetIfPresent(index)
		if !found || class != personal && r.Reason != policy.ReasonCookie {
			continue
		}
		if r.vary == "" {
			t.records.Invalidate(index)
			continue
		}
		variant := keying.Variant(r.vary, fields)
		t.records.Invalidate(t.variantIndex(key, variant))
		if variant == r.variant {
			t.records.Set(index, Record{vary: r.vary, stamp: r.stamp}) // other variants may still have records
		}
	}
	switch shape := shapeOf(key); {
	case shape == "":
	case !c.AlwaysValidate():
		if slow, found := t.slowShapes.GetIfPresent(t.index(shape, personal)); slow || !found {
			t.slowShapes.Set(t.index(shape, personal), false)
		}
	case IsSlow(response): // it was stored for its validator, and was of no use to those who waited
		t.noteSlowShape(key, personal)
	}
}

// NoteToken records, for Inspect alone, that a URL was fetched for one credential.
func (t *Table) NoteToken(url string) {
	t.records.SetIfAbsent(t.index("token "+url, true), Record{})
}

// HadToken reports what NoteToken has recorded.
func (t *Table) HadToken(url string) bool {
	_, found := t.records.GetIfPresent(t.index("token "+url, true))
	return found
}

// Clear forgets all records.
func (t *Table) Clear() {
	t.records.InvalidateAll()
	t.slowShapes.InvalidateAll()
}

// Last returns the record, of any age, unless a purge has come since.
func (t *Table) Last(key string, personal bool) (Record, bool) {
	return t.read(key, t.index(key, personal))
}

func (t *Table) read(key string, index recordKey) (Record, bool) {
	r, found := t.records.GetIfPresent(index)
	return r, found && !t.store.Overtaken(key, nil, r.stamp)
}

// Live returns the reason for a request with fields to skip the wait, if there is one, and the Vary of the refused response, if known.
func (t *Table) Live(key string, personal bool, fields keying.Fields) (reason policy.Reason, vary string) {
	r, found := t.Last(key, personal)
	if found && r.vary != "" {
		vary = r.vary
		r, found = t.read(key, t.variantIndex(key, keying.Variant(vary, fields)))
	}
	if found && r.passesOthers() && t.store.Now().Sub(r.At) < r.life() {
		return r.Reason, vary
	}
	return "", vary
}

// LongPoll knows a new URL of a long poll, whose cursor in the query changes with each event.
func (t *Table) LongPoll(key string, personal bool) policy.Reason {
	if shape := shapeOf(key); shape != "" {
		if slow, _ := t.slowShapes.GetIfPresent(t.index(shape, personal)); slow {
			return policy.ReasonLongPoll
		}
	}
	return ""
}

func (r *Record) life() time.Duration {
	if r.slow {
		return longPollLife
	}
	return recordLife
}

// passesOthers is false for the records that are kept only for Inspect.
func (r *Record) passesOthers() bool {
	switch r.Reason {
	case policy.ReasonOriginError, policy.ReasonOriginTimeout, policy.ReasonOriginUnreachable: // a failing origin is never sent all the waiters
		return false
	case policy.ReasonBusy, policy.ReasonNoRoom: // the response could be shared, so waiting for one fetch still helps
		return false
	case policy.ReasonGraphQLErrors: // the next answer may well have none, as after PersistedQueryNotFound
		return false
	}
	return !r.Doubtful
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
