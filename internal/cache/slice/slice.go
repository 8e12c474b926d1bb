// Package slice stores large objects in slices, and reads them back as one body.
//
// A sliced object is an index and its slices. The index is the entry under the object's URL: it has the header, and is
// shared, revalidated and purged like any entry. A slice has only bytes, and is obtained like any entry, under a key made from the index.
//
// One request to the origin brings a run of slices. Between two of them its reply is parked, and the fetch of the next slice continues it.
package slice

import (
	"context"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// maxSurvey bounds the slices that are looked up at one time.
const maxSurvey = 1 << 14

// Route is the cache as one route sees it.
type Route struct {
	Cache
	*obtain.Route
	Store *store.Store
	Rules *policy.Rules
	// Leases says that the route's fetches are merged across replicas.
	Leases bool
	// Downloads is shared by all routes.
	Downloads *Downloads
}

// Cache does for slices what it does for every entry.
type Cache interface {
	// Origin is for the fetches of slices, and Bypass for a request whose reply goes to one client.
	Origin() resume.Origin
	Bypass() resume.Origin
	// Keep stores a slice. If no tier will hold it, notKept says why.
	Keep(response store.Response, body object.Body, stamp store.Stamp) (entry *store.Entry, notKept policy.Reason)
	// Refused records that the object under key cannot be shared, so that its requests do not wait for each other.
	Refused(key string, personal bool, reason policy.Reason, response *policy.Response)
	// Failed is the outcome of a fetch that ended with an error of Origin.
	Failed(err error) revalidate.Outcome
}

// Object is one version of a sliced object.
type Object struct {
	policy.Index
	route *Route
	// entry is the index's.
	entry   *store.Entry
	version string
}

// ReadIndex reports false if entry is no index, or its body has left memory.
func ReadIndex(entry *store.Entry) (index policy.Index, valid bool) {
	if entry == nil || !policy.Sliced(&entry.Response) {
		return policy.Index{}, false
	}
	body, _ := entry.Content().AppendTo(nil) // without its bytes it does not decode
	return policy.DecodeIndex(body)
}

// Body is a sliced object as one client reads it.
type Body struct {
	*Object
	view *request.View
	// Unconfirmed says that the index was a hit, so the origin may have another version by now.
	Unconfirmed bool
}

// Body returns the object whose index is entry, for a request of its variant. It reports false as ReadIndex does.
func (r *Route) Body(entry *store.Entry, view *request.View) (*Body, bool) {
	index, valid := ReadIndex(entry)
	if !valid {
		return nil, false
	}
	return &Body{Object: r.object(entry, index, view), view: view}, true
}

func (r *Route) object(entry *store.Entry, index policy.Index, fields keying.Fields) *Object {
	return &Object{Index: index, route: r, entry: entry, version: policy.SliceVersion(&entry.Response, index, fields)}
}

// Size is the length of the whole object.
func (o *Object) Size() int64 { return o.Length }

// KeyAt returns the key of the slice that has the byte at offset.
func (o *Object) KeyAt(offset int64) string {
	return policy.SliceKey(o.entry.Key, o.version, offset-offset%o.route.Rules.SliceSize)
}

// name is the same for all indexes with the same slices.
func (o *Object) name() string { return o.KeyAt(0) }

func (o *Object) sliceAt(offset int64) policy.Span { return o.route.Rules.SliceAt(offset, o.Length) }

// usable refuses a slice after a purge of any kind, which is often made because the ETag did not change.
func (o *Object) usable(slice *store.Entry) bool {
	return slice != nil && !o.route.Store.Check(slice).Touched
}

func (o *Object) stored(offset int64) bool { return o.route.Store.Has(o.KeyAt(offset), o.usable) }

// Holds reports whether memory or the disk has every slice of part.
func (o *Object) Holds(part policy.Span) bool {
	if (part.End-part.Start)/o.route.Rules.SliceSize > maxSurvey {
		return false
	}
	for offset := part.Start; offset < part.End; offset = o.sliceAt(offset).End {
		if !o.stored(offset) {
			return false
		}
	}
	return true
}

// invalidate removes the index and its slices from the fleet, unless a purge or another version has done so.
func (o *Object) invalidate(ctx context.Context, fields keying.Fields) {
	s := o.route.Store
	current, _ := s.Lookup(o.entry.Key, fields)
	if current == nil {
		current = o.entry
	}
	if index, _ := ReadIndex(current); index == o.Index && !s.Check(current).Purged {
		_, _ = s.Purge(ctx, store.Purge{Kind: store.PurgeWrite, Value: o.entry.Key}) // it is in force here whatever Redis does
	}
}
