package slice

import (
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/resume"
	"github.com/herdgate/herdgate/store"
)

const (
	// minParked is how long a reply stays parked while its object has no reader.
	minParked = time.Second
	// maxParked is how long a client may stall.
	maxParked = time.Minute
)

// run is a reply that has slices left to read.
type run struct {
	*resume.Reply
	// stamp is from before the origin was asked.
	stamp store.Stamp
	// rangeless says that the origin ignored Range, so another request would also start at the first byte.
	rangeless bool
	// mayExpire says that the origin may refuse the same request later.
	mayExpire bool
	timer     *time.Timer
}

func newRun(sent resume.Request, reply *resume.Reply, stamp store.Stamp) *run {
	return &run{Reply: reply, stamp: stamp, rangeless: sent.Range != "" && !reply.Partial, mayExpire: mayExpire(sent)}
}

// mayExpire reports whether a request has a token, a cookie, or a query or folder that may be a signature.
func mayExpire(sent resume.Request) bool {
	return sent.Facts.Token || len(sent.Values("Cookie")) > 0 || strings.Contains(sent.Key, "?") || signedFolder.MatchString(sent.Target().URI)
}

// signedFolder matches a folder whose name is a Unix time, or as long as a digest.
var signedFolder = regexp.MustCompile(`/([0-9]{10,}|[^/]{20,})/`)

// Downloads has the readers and the parked replies of each object. The zero value is ready to use.
type Downloads struct {
	mutex sync.Mutex
	// byObject is keyed by Object.name.
	byObject map[string]*download
}

type download struct {
	// readers has the start of the slice that each is at.
	readers map[*cursor]int64
	// parked is keyed by the start of the next slice that is wanted of each run.
	parked map[int64]*run
	// server last sent this version.
	server string
}

// Readers counts the open readers of all objects.
func (all *Downloads) Readers() (count int) {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	for _, d := range all.byObject {
		count += len(d.readers)
	}
	return count
}

// withDownload calls use under the lock. An object is listed only while it has a reader or a parked reply.
func (o *Object) withDownload(use func(*download)) {
	all, name := o.route.Downloads, o.name()
	all.mutex.Lock()
	defer all.mutex.Unlock()
	if all.byObject == nil {
		all.byObject = map[string]*download{}
	}
	d := all.byObject[name]
	if d == nil {
		d = &download{readers: map[*cursor]int64{}, parked: map[int64]*run{}}
		all.byObject[name] = d
	}
	use(d)
	if len(d.readers)+len(d.parked) == 0 {
		delete(all.byObject, name)
	}
}

// park keeps r for the fetch of the next whole slice that it has, or closes it if it has none.
func (o *Object) park(r *run) {
	next := o.sliceAt(r.Unread.Start)
	if next.Start < r.Unread.Start && next.End < o.Length {
		next = o.sliceAt(next.End)
	}
	o.withDownload(func(d *download) {
		d.server = r.Server
		o.parkAt(d, r, next)
	})
}

// parkAt needs the lock. Of two runs at one slice, the one that reaches further stays.
func (o *Object) parkAt(d *download, r *run, next policy.Span) {
	other := d.parked[next.Start]
	if next.Start == next.End || !r.Unread.Contains(next) || other != nil && other.Unread.End > r.Unread.End {
		r.Close()
		return
	}
	if other != nil {
		d.remove(next.Start).Close()
	}
	since := time.Now()
	d.parked[next.Start] = r
	r.timer = time.AfterFunc(minParked, func() {
		o.withDownload(func(d *download) {
			switch {
			case d.parked[next.Start] != r:
			case len(d.readers) > 0 && time.Since(since) < maxParked, r.mayExpire && d.isAwaited(next.Start):
				r.timer.Reset(minParked)
			default:
				d.remove(next.Start).Close()
			}
		})
	})
}

// takeRun returns the run that is parked at slice, or else the nearest rangeless one before it, or nil.
func (o *Object) takeRun(slice policy.Span) (taken *run) {
	o.withDownload(func(d *download) {
		nearest := int64(-1)
		for start, r := range d.parked {
			if start == slice.Start || r.rangeless && start < slice.Start {
				nearest = max(nearest, start)
			}
		}
		taken = d.remove(nearest)
	})
	return taken
}

// skipRun closes the run whose next slice was found elsewhere. One that another request cannot replace moves on instead.
func (o *Object) skipRun(slice policy.Span) {
	o.withDownload(func(d *download) {
		switch r := d.parked[slice.Start]; {
		case r == nil, r.rangeless:
		case r.mayExpire && slice.End < o.Length:
			o.parkAt(d, d.remove(slice.Start), o.sliceAt(slice.End))
		default:
			d.remove(slice.Start).Close()
		}
	})
}

// runAt returns where the run that is parked at slice ends, if there is one.
func (o *Object) runAt(slice policy.Span) (end int64, found bool) {
	o.withDownload(func(d *download) {
		if r := d.parked[slice.Start]; r != nil {
			end, found = r.Unread.End, true
		}
	})
	return end, found
}

// isAwaited reports whether some reader has yet to read the slice at start.
func (d *download) isAwaited(start int64) bool {
	for c, at := range d.readers {
		if at <= start && start < c.part.End {
			return true
		}
	}
	return false
}

// remove returns nil if no run is parked at start.
func (d *download) remove(start int64) *run {
	r := d.parked[start]
	if r != nil {
		r.timer.Stop()
		delete(d.parked, start)
	}
	return r
}
