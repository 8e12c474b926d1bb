// Package httpcache is a shared HTTP cache (RFC 9111, RFC 5861) in front of
// one origin, as an http.Handler.
package httpcache

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/fill"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// Handler is the cache. Make one with New, and Close it after its server has stopped.
type Handler struct {
	options     Options
	store       *store.Store
	coordinator *revalidate.Coordinator
	observer    Observer
	logger      *slog.Logger
	// basePath is the origin's, escaped, without a final slash.
	basePath string
	// id marks this process's requests, to detect a loop.
	id uint64

	marks    *marks
	sites    sites
	budget   fill.Budget
	waiters  atomic.Int64
	inFlight atomic.Int64
	// lastComplaint is when an origin error was last logged.
	lastComplaint atomic.Int64

	ownStore     bool
	ownTransport *transports
}

// New returns a Handler for options.Origin.
func New(options Options) (*Handler, error) {
	origin := options.Origin
	if origin == nil || origin.Scheme != "http" && origin.Scheme != "https" || origin.Host == "" {
		return nil, errors.New("httpcache: Origin must be http(s)://host[:port][/base]")
	}
	if _, valid := keying.Host("http", options.PublicHost); !valid {
		return nil, fmt.Errorf("httpcache: PublicHost %q is not host[:port]", options.PublicHost)
	}
	options.SiteURL = cmp.Or(options.SiteURL, &url.URL{Scheme: "http", Host: "localhost"})
	options.MaxObjectSize = cmp.Or(options.MaxObjectSize, 16<<20)
	options.WaitTimeout = cmp.Or(options.WaitTimeout, 30*time.Second)
	options.OriginTimeout = cmp.Or(options.OriginTimeout, 30*time.Second)

	h := &Handler{
		store:    options.Store,
		observer: options.Observer,
		logger:   cmp.Or(options.Logger, slog.Default()),
		basePath: strings.TrimSuffix(origin.EscapedPath(), "/"),
		id:       rand.Uint64(),
		marks:    newMarks(),
	}
	if h.observer == nil {
		h.observer = noObserver{}
	}
	if h.store == nil {
		var err error
		if h.store, err = store.Open(store.Options{MemorySize: 256 << 20, Logger: h.logger}); err != nil {
			return nil, err
		}
		h.ownStore = true
	}
	if options.Transport == nil {
		h.ownTransport = newTransports(options)
		options.Transport = h.ownTransport
	}
	options.Fetching.Logger = cmp.Or(options.Fetching.Logger, h.logger)
	options.Fetching.QueueTimeout = cmp.Or(options.Fetching.QueueTimeout, options.WaitTimeout)
	h.options, h.coordinator = options, revalidate.New(h.store, options.Fetching)
	h.budget.Give(max(options.MaxFillBytes, 2*options.MaxObjectSize, 8<<20))
	return h, nil
}

// Close ends the fetches under way and frees their leases.
func (h *Handler) Close() error {
	h.coordinator.Close()
	if h.ownTransport != nil {
		h.ownTransport.close()
	}
	if h.ownStore {
		return h.store.Close()
	}
	return nil
}

// Stats reports the Handler's work on the origin.
func (h *Handler) Stats() Stats {
	share, queued := h.coordinator.Limit()
	return Stats{InFlight: int(h.inFlight.Load()), Queued: queued, Share: share}
}

// ServeHTTP answers from memory if it can. All else is an exchange: see exchange.run.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	now := h.store.Now()
	req := h.readRequest(r)
	if req.obstacle == "" && h.store.InStep(now) {
		if found := h.lookUp(req.key, headerFields(r.Header), req.wishes, now); found.verdict != mustAsk {
			if h.wantsRefresh(found, now) {
				h.refresh(found.entry, r.RemoteAddr, r.Header.Clone)
			}
			report := hitReport(found, reasonMemory, now)
			report.status, report.bytes = respond(w, r, found.entry, report.cacheStatus, now)
			h.observe(r.Method, req.key, r.RemoteAddr, report, now)
			return
		}
	}
	x := &exchange{handler: h, writer: w, in: r, request: req}
	// Deferred, because a broken body ends the handler with a panic.
	defer func() { h.observe(r.Method, x.key, r.RemoteAddr, x.report, now) }()
	x.run()
}

func (h *Handler) observe(method, key, remote string, r report, started store.Instant) {
	h.observer.Served(Exchange{
		Method: method, Key: key, Remote: remote, Status: r.status, Bytes: r.bytes,
		Result: r.result, Reason: r.reason, Tier: string(r.tier), Duration: h.store.Now().Sub(started),
	})
}
