package slice

import (
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

// ChooseForm decides whether the answer to a fetch is to be stored whole or in slices, and marks an index with AsIndex.
// A part becomes the 200 that it belongs to. stale is the entry that the fetch may replace, or nil.
//
// It returns the part of the object that the body has. If usable is false, the whole object must be asked for.
func ChooseForm(rules *policy.Rules, sent resume.Request, stale *store.Entry, r *policy.Response) (part policy.Span, usable bool) {
	if sent.Range == "" || !r.IsPart() {
		_, sliceable := policy.IndexOf(r)
		_, slicedBefore := ReadIndex(stale)
		if sliceable && r.Length > rules.MaxObjectSize && (slicedBefore || !policy.RefusesRanges(r.Header)) {
			r.Header = r.Header.Clone() // if it is relayed, the client gets the origin's Accept-Ranges
			r.AsIndex()
		}
		return policy.Span{End: r.Length}, sent.Range == "" || r.Status != http.StatusRequestedRangeNotSatisfiable
	}
	*r, part, usable = r.Whole()
	if !usable {
		return part, false
	}
	complete := part == policy.Span{End: r.Length} && r.Length <= rules.MaxObjectSize
	if _, sliceable := policy.IndexOf(r); sliceable && !complete && r.Length > min(rules.SliceSize, rules.MaxObjectSize) {
		r.AsIndex()
	}
	switch {
	case policy.Cacheable(rules, sent.Facts, r).Refusal != "":
		return part, true // the leader's range is cut from it
	case r.IsIndex() && len(rules.Codings) > 0 && r.Length <= rules.MaxObjectSize:
		return part, false // the cache compresses only what it has whole
	}
	return part, (complete || r.IsIndex()) && !policy.MayHideCompression(rules, sent, r)
}

// KeepsIndex reports whether the index in stale, as a 304 has updated it, still names the same slices.
func KeepsIndex(updated *policy.Response, stale *store.Entry) bool {
	before, valid := ReadIndex(stale)
	after, sliceable := policy.IndexOf(updated)
	return valid && sliceable && after.Validator == before.Validator
}

// NewIndex takes over a reply that ChooseForm has marked, for the fetches of its slices, and returns the body to store as its index.
// Call it before that is stored, or a client that hits the new index would ask the origin for the first slice.
func (r *Route) NewIndex(stored store.Response, stamp store.Stamp, sent resume.Request, reply *resume.Reply) object.Body {
	index, _ := policy.IndexOf(&reply.Response)
	r.object(store.NewEntry(stored, stamp), index, sent).park(newRun(sent, reply, stamp))
	return object.Inline(index.Encode())
}
