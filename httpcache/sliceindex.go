package httpcache

import (
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// readIndex reports false if entry is no index, or its body has left memory.
func readIndex(entry *store.Entry) (index policy.Index, valid bool) {
	if entry == nil || !policy.Sliced(&entry.Response) {
		return policy.Index{}, false
	}
	body, _ := entry.Content().AppendTo(nil) // without its bytes it does not decode
	return policy.DecodeIndex(body)
}

// chooseForm decides whether a reply is to be stored whole or in slices. If it is a 206, r.Response becomes
// the 200 that it is a part of. It reports false if the reply is of no use, and the whole object must be asked for.
func (f *fetch) chooseForm(r *reply) (usable bool) {
	rules := &f.route.rules
	switch {
	case f.byteRange == "", r.Status == http.StatusOK:
		_, sliceable := policy.IndexOf(&r.Response)
		_, slicedBefore := readIndex(f.stale)
		if sliceable && r.Length > rules.MaxObjectSize && (slicedBefore || !policy.RefusesRanges(r.Header)) {
			r.unread, r.rangeless = policy.Span{End: r.Length}, f.byteRange != ""
			r.Header = r.Header.Clone() // if it is relayed, the client gets the origin's Accept-Ranges
			r.AsIndex()
		}
		return true
	case r.Status != http.StatusPartialContent:
		return r.Status != http.StatusRequestedRangeNotSatisfiable
	}
	if r.Response, r.unread, usable = r.Whole(); !usable {
		return false
	}
	complete := r.unread == policy.Span{End: r.Length} && r.Length <= rules.MaxObjectSize
	if _, sliceable := policy.IndexOf(&r.Response); sliceable && !complete && r.Length > min(rules.SliceSize, rules.MaxObjectSize) {
		r.AsIndex()
	}
	if policy.Cacheable(rules, r.sent.Facts, &r.Response).Refusal != "" {
		return true // the leader's range is cut from it
	}
	if r.IsIndex() && len(rules.Codings) > 0 && r.Length <= rules.MaxObjectSize {
		return false // the cache compresses only what it has whole
	}
	return (complete || r.IsIndex()) && !policy.MayHideCompression(rules, r.sent, &r.Response)
}

// keepsIndex reports whether an index, brought up to date in r, may be shared and still names the same slices.
func keepsIndex(r *reply, stale *store.Entry) bool {
	before, valid := readIndex(stale)
	after, sliceable := policy.IndexOf(&r.Response)
	return valid && sliceable && r.Refusal == "" && after.Validator == before.Validator
}

// keepIndex stores the index of a shareable reply, and parks its body for the fetches of the slices.
func (f *fetch) keepIndex(flight *revalidate.Flight, stored store.Response, r *reply) revalidate.Outcome {
	index, _ := policy.IndexOf(&r.Response) // chooseForm has checked it
	// Parking comes first, or a client that hits the new index would ask the origin for the first slice.
	f.handler.slicedObject(f.route, store.NewEntry(stored, flight.Stamp()), index, r.sent).park(r, flight.Stamp())
	return f.keep(flight, stored, object.Inline(index.Encode()), r)
}
