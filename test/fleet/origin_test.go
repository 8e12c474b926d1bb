package fleet

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// origin serves /SHELF/ITEM with the tag SHELF. The body is the path, the
// item's version and the request's X-Client. A PUT raises the version. A GET
// sees the version at its arrival, so a slow one delivers an old one.
type origin struct {
	t   testing.TB
	url string

	mutex          sync.Mutex
	usual          behaviour
	items          map[string]*item
	shelves        int
	inFlight, peak int
	total          int
}

type behaviour struct {
	cacheControl string // "" is max-age=600
	age          int
	status       int // other than 0, an error
	// Each call takes latency, and a random part of spread.
	latency, spread time.Duration
	padding         int
	vary            string
	// entityTag, when set, does not change with the version.
	entityTag string
}

type item struct {
	behaviour      behaviour
	version, calls int
	barriers       []*barrier
}

// barrier holds the next calls for an item until it is opened.
type barrier struct {
	size    int
	midBody bool // the header and some of the body get through
	taken   int
	arrived atomic.Int64
	opened  chan struct{}
	open    func()
}

func newOrigin(t testing.TB) *origin {
	o := &origin{t: t, items: map[string]*item{}}
	server := httptest.NewServer(o)
	t.Cleanup(server.Close)
	o.url = server.URL
	return o
}

// newPath returns an item on a shelf of its own.
func (o *origin) newPath() string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.shelves++
	return fmt.Sprintf("/shelf%d/item", o.shelves)
}

func shelfOf(path string) string { return strings.Split(path, "/")[1] }

// with runs use on an item, under the lock.
func (o *origin) with(path string, use func(*item)) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	if o.items[path] == nil {
		o.items[path] = &item{version: 1, behaviour: o.usual}
	}
	use(o.items[path])
}

func (o *origin) behave(path string, b behaviour) { o.with(path, func(i *item) { i.behaviour = b }) }

// behaveUsually sets the behaviour of items that have yet to be used.
func (o *origin) behaveUsually(b behaviour) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.usual = b
}

// change raises an item's version behind the fleet's back.
func (o *origin) change(path string) (version int) {
	o.with(path, func(i *item) { i.version++; version = i.version })
	return version
}

func (o *origin) version(path string) (version int) {
	o.with(path, func(i *item) { version = i.version })
	return version
}

// calls counts the GET requests for an item.
func (o *origin) calls(path string) (calls int) {
	o.with(path, func(i *item) { calls = i.calls })
	return calls
}

func (o *origin) wantCalls(path string, want int) error {
	if got := o.calls(path); got != want {
		return fmt.Errorf("the origin had %d calls for %s, want %d", got, path, want)
	}
	return nil
}

// load returns the number of calls so far, and the most at once.
func (o *origin) load() (total, peak int) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.total, o.peak
}

func (o *origin) hold(path string, calls int) *barrier { return o.addBarrier(path, calls, false) }

func (o *origin) addBarrier(path string, size int, midBody bool) *barrier {
	b := &barrier{size: size, midBody: midBody, opened: make(chan struct{})}
	b.open = sync.OnceFunc(func() { close(b.opened) })
	o.t.Cleanup(b.open)
	o.with(path, func(i *item) { i.barriers = append(i.barriers, b) })
	return b
}

func (b *barrier) full() bool { return int(b.arrived.Load()) == b.size }

func (b *barrier) await(t testing.TB) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("%d calls to stand at the origin's barrier", b.size), b.full)
}

func (b *barrier) stand(r *http.Request) {
	b.arrived.Add(1)
	select {
	case <-b.opened:
	case <-r.Context().Done():
	}
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var seen item
	var held *barrier
	o.with(r.URL.Path, func(i *item) {
		if r.Method == http.MethodPut {
			i.version++
		} else {
			i.calls++
			held = i.nextBarrier()
		}
		o.total++
		o.inFlight++
		o.peak, seen = max(o.peak, o.inFlight), *i
	})
	b := seen.behaviour
	time.Sleep(b.latency + rand.N(b.spread+1))
	if held != nil && !held.midBody {
		held.stand(r)
	}
	// Before the answer, so that the fetch which takes over this slot is not counted beside it.
	o.with(r.URL.Path, func(*item) { o.inFlight-- })

	if b.status != 0 {
		http.Error(w, "failing on demand", b.status)
		return
	}
	entityTag := cmp.Or(b.entityTag, fmt.Sprintf(`"v%d"`, seen.version))
	w.Header().Set("ETag", entityTag)
	w.Header().Set("Cache-Control", cmp.Or(b.cacheControl, "max-age=600"))
	w.Header().Set("Surrogate-Key", shelfOf(r.URL.Path))
	if b.vary != "" {
		w.Header().Set("Vary", b.vary)
	}
	w.Header().Set("Age", strconv.Itoa(b.age))
	if r.Header.Get("If-None-Match") == entityTag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	body := bodyOf(r.URL.Path, seen.version, r.Header.Get("X-Client")) + strings.Repeat(" ", b.padding)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	if held != nil && held.midBody {
		_, _ = io.WriteString(w, body[:1])
		_ = http.NewResponseController(w).Flush()
		held.stand(r)
		body = body[1:]
	}
	_, _ = io.WriteString(w, body)
}

func (i *item) nextBarrier() *barrier {
	if len(i.barriers) == 0 {
		return nil
	}
	next := i.barriers[0]
	if next.taken++; next.taken == next.size {
		i.barriers = i.barriers[1:]
	}
	return next
}

func bodyOf(path string, version int, client string) string {
	return fmt.Sprintf("%s %d %s\n", path, version, cmp.Or(client, "anyone"))
}
