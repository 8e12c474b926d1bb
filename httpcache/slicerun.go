package httpcache

import (
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/store"
)

const (
	// maxSurvey bounds the slices that are looked up at one time.
	maxSurvey = 1 << 14
	// runGrowth is how many slices one request may ask for, for each that its client has read.
	// So a download takes few requests, and little is on its way when a client leaves early or meets another's slices.
	runGrowth = 4
)

// stored reports whether memory or the disk has a slice.
func (o *slicedObject) stored(slice policy.Span) bool {
	s := o.handler.store
	return s.Has(o.keyOf(slice), func(entry *store.Entry) bool { return usableSlice(s, entry) })
}

// holds reports whether memory or the disk has every slice of part.
func (o *slicedObject) holds(part policy.Span) bool {
	if (part.End-part.Start)/o.route.rules.SliceSize > maxSurvey {
		return false
	}
	for offset := part.Start; offset < part.End; offset = o.sliceAt(offset).End {
		if !o.stored(o.sliceAt(offset)) {
			return false
		}
	}
	return true
}

// run returns what to ask the origin for: the fetch's slice, and the missing ones after it that its client will read.
// It ends before a slice that is stored, that a parked reply has, or that another client is at.
func (f *sliceFetch) run() policy.Span {
	o, run := f.object, f.slice
	read, end := f.member.progress(f.slice)
	for range min(runGrowth*max(read/o.route.rules.SliceSize, 1), maxSurvey) - 1 {
		if run.End >= end {
			break
		}
		next := o.sliceAt(run.End)
		if _, parked := f.handler.parking.reach(o.name(), next); parked || o.stored(next) || f.member.pinned(next) != nil {
			break
		}
		run.End = next.End
	}
	return run
}
