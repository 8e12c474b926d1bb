// Package httpcache is a shared HTTP cache (RFC 9111, RFC 5861) in front of
// one or more origins, as an http.Handler. exchange.go shows the path of a request.
package httpcache

import (
	"cmp"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"go.opentelemetry.io/otel/trace"
	"golang.org/x/sync/singleflight"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/esi"
	"github.com/herdgate/herdgate/internal/cache/graphql"
	"github.com/herdgate/herdgate/internal/cache/hitformiss"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/slice"
	"github.com/herdgate/herdgate/internal/operate/audit"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/store"
)

// Handler is the cache. Make one with New, and Close it after its server has stopped.
type Handler struct {
	store    *store.Store
	ownStore bool
	observer Observer
	logger   *slog.Logger
	// tracer is nil while tracing is off.
	tracer trace.Tracer
	// id marks this process's requests, to detect a loop.
	id uint64

	// routing is replaced whole by Reload. A request keeps the route that it started with.
	routing atomic.Pointer[routing]
	// reloading guards the next three.
	reloading sync.Mutex
	closed    bool
	// origins has every origin that was ever configured, by name, so that its flights, limit and back-off outlive a reload.
	origins map[string]*originState
	// firstOrigin is the name of the top-level origin at start-up. Entries without an origin's tag belong to it.
	firstOrigin string

	hitForMiss   *hitformiss.Table
	graphQL      *graphql.Reader
	auditor      audit.Auditor
	copies       *compress.Copies
	assembler    *esi.Assembler
	sites        sites
	downloads    slice.Downloads
	refused      refusedPurges
	waiters      atomic.Int64
	redisLookups singleflight.Group
}

// New returns a Handler for options.Origin and options.Routes.
func New(options Options) (*Handler, error) {
	if err := checkOptions(&options); err != nil {
		return nil, err
	}
	h := &Handler{
		store:       options.Store,
		observer:    options.Observer,
		logger:      cmp.Or(options.Logger, slog.Default()),
		tracer:      tracerOf(options.TracerProvider),
		id:          rand.Uint64(),
		origins:     map[string]*originState{},
		firstOrigin: originName(&options),
	}
	if h.observer == nil {
		h.observer = noObserver{}
	}
	if h.store == nil {
		var err error
		h.store, err = store.Open(store.Options{MemorySize: 256 << 20, Logger: h.logger})
		if err != nil {
			return nil, err
		}
		h.ownStore = true
	}
	h.hitForMiss = hitformiss.New(h.store)
	h.graphQL = graphql.NewReader(h.store)
	h.copies = compress.NewCopies(h.store)
	h.assembler = esi.NewAssembler(fragments{h}, h.store, h.logger)
	h.routing.Store(h.newRouting(&options, nil))
	h.auditor.SetRate(options.Audit)
	return h, nil
}

// Reload puts options in force for the requests that arrive from now on, and keeps the cache.
// It ignores Store, Observer, TracerProvider and Logger. After an error the old options stay in force.
func (h *Handler) Reload(options Options) error {
	if err := checkOptions(&options); err != nil {
		return err
	}
	h.reloading.Lock()
	defer h.reloading.Unlock()
	if h.closed {
		return errors.New("httpcache: the Handler is closed")
	}
	old := h.routing.Load()
	next := h.newRouting(&options, old)
	h.routing.Store(next)
	h.hitForMiss.Clear() // the new rules may allow what the old ones refused
	h.auditor.SetRate(options.Audit)
	old.closeExcept(next)
	return nil
}

// Close ends the fetches under way and frees their leases.
func (h *Handler) Close() error {
	h.reloading.Lock()
	defer h.reloading.Unlock()
	h.auditor.SetRate(0)
	for _, state := range h.origins {
		state.coordinator.Close()
	}
	h.copies.Close()
	if !h.closed {
		h.closed = true
		h.routing.Load().closeExcept(&routing{})
	}
	if h.ownStore {
		return h.store.Close()
	}
	return nil
}

// Stats reports the Handler's work on all origins together.
func (h *Handler) Stats() (sum Stats) {
	for _, u := range h.routing.Load().upstreams {
		sum = sum.plus(u.stats())
	}
	return sum
}

// Origins reports on each origin, in the order in which the options name them.
func (h *Handler) Origins() (origins []OriginStats) {
	for _, u := range h.routing.Load().upstreams {
		stats := OriginStats{Name: u.name, Stats: u.stats()}
		for _, server := range u.Servers() {
			stats.Servers = append(stats.Servers, ServerStats(server))
		}
		origins = append(origins, stats)
	}
	return origins
}

// ServeHTTP runs the steps of one request.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &exchange{handler: h, writer: w, in: r, began: h.store.Now()}
	if h.tracer != nil {
		x.startRequestSpan()
	}
	defer x.finish() // deferred, because a broken body ends the handler with a panic
	x.run(admit)
}

func (x *exchange) run(next step) {
	for next != nil {
		next = next(x)
	}
}

func (h *Handler) observe(v *request.View, r *route, report *report, began store.Instant) {
	r.sampleServed(v, report)
	h.observer.Served(Exchange{
		Method: v.Method, Key: request.URLOf(v.Key), Remote: v.Remote, Status: report.status, Bytes: report.bytes, Route: r.name,
		Result: report.result, Reason: Reason(report.Reason), Tier: string(report.tier), Duration: h.store.Now().Sub(began),
		AlwaysValidate: report.alwaysValidate, Operation: v.Operation, Age: report.age, view: v,
	})
}

// loopMark is this proxy's member of CDN-Loop (RFC 8586). Replicas share one,
// since a request that loops through a balancer would wait on its own lease.
func (h *Handler) loopMark() string {
	return name + "; id=" + strconv.FormatUint(cmp.Or(h.store.FleetID(), h.id), 36)
}

func (h *Handler) hasLooped(v *request.View) bool {
	lines := v.EndToEnd("Cdn-Loop")
	return len(lines) > 0 && slices.Contains(slices.Collect(fieldlist.Members(lines)), h.loopMark())
}
