package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"
)

const maxValueSize = 64 << 10

// origin serves the products.
type origin struct {
	options  options
	catalog  *catalog
	gate     *gate
	tally    *tally
	sequence atomic.Uint64

	controlling sync.Mutex // held to replace era
	era         atomic.Pointer[era]
}

// era is a behaviour for as long as it is in force.
type era struct {
	behaviour
	over chan struct{}
}

func newOrigin(options options) *origin {
	created := &origin{
		options: options,
		catalog: &catalog{size: options.catalog, seed: options.seed, bodySize: int(options.bodySize), written: map[uint64]revision{}},
		gate:    newGate(options.concurrency, options.queue),
		tally:   newTally(options.catalog),
	}
	created.era.Store(&era{options.behaviour, make(chan struct{})})
	return created
}

func (o *origin) routes() http.Handler {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /product/{id}", o.serveRead)
	routes.HandleFunc("PUT /product/{id}", o.serveWrite)
	routes.HandleFunc("POST /product/{id}", o.serveWrite)
	routes.Handle("GET /_stub/stats", noStore(http.HandlerFunc(o.serveStats)))
	routes.Handle("POST /_stub/control", noStore(http.HandlerFunc(o.serveControl)))
	routes.Handle("GET /metrics", noStore(o.metricsHandler()))
	return routes
}

// productID returns 0, which no product has, for an id that is not a number.
func productID(r *http.Request) uint64 {
	id, err := strconv.ParseUint(r.PathValue("id"), 10, 64)
	if err != nil {
		return 0
	}
	return id
}

func (o *origin) serveRead(w http.ResponseWriter, r *http.Request) {
	id := productID(r)
	o.tally.countCall(id)
	var item product
	// Reading before the latency lets a write overtake a slow read.
	conduct, proceed := o.work(w, r, id, func() { item = o.catalog.read(id) })
	if !proceed {
		return
	}
	cacheControl := conduct.cacheControl
	if id <= o.options.hotIDs {
		cacheControl = conduct.hotCacheControl
	}
	if cacheControl != "" {
		w.Header().Set("Cache-Control", string(cacheControl))
	}
	w.Header().Set("Etag", item.entityTag())
	w.Header().Set("Surrogate-Key", item.surrogateKeys())
	if conduct.failure != failTruncate && clientHolds(r, item.entityTag()) {
		o.tally.count(&o.tally.totals.NotModified)
		w.WriteHeader(http.StatusNotModified)
		return
	}
	o.send(w, item, conduct.failure)
}

func (o *origin) serveWrite(w http.ResponseWriter, r *http.Request) {
	id := productID(r)
	o.tally.count(&o.tally.totals.Writes)
	value, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxValueSize))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		http.Error(w, fmt.Sprintf("a value holds at most %d bytes", maxValueSize), http.StatusRequestEntityTooLarge)
		return
	}
	if err != nil || !utf8.Valid(value) {
		http.Error(w, "the value must be complete UTF-8 text", http.StatusBadRequest)
		return
	}
	conduct, proceed := o.work(w, r, id, func() {})
	if !proceed {
		return
	}
	item := o.catalog.write(id, string(value))
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Etag", item.entityTag())
	o.send(w, item, conduct.failure)
}

// work takes a slot, calls begin, and spends the latency. Unless it returns
// true it has dealt with the request: shed it, failed it, or found no product.
func (o *origin) work(w http.ResponseWriter, r *http.Request, id uint64, begin func()) (behaviour, bool) {
	if err := o.gate.enter(r.Context()); err != nil {
		refuse(w, http.StatusServiceUnavailable, err.Error(), o.era.Load().retryAfter)
		return behaviour{}, false
	}
	conduct := o.outlastHang(r.Context())
	if conduct.failure != failHang {
		begin()
		// Like a database query, the work goes on if the client leaves.
		time.Sleep(conduct.latency.draw(o.options.seed, o.sequence.Add(1)))
	}
	o.gate.leave()

	switch conduct.failure {
	case failInternal:
		o.tally.count(&o.tally.totals.Failed)
		refuse(w, http.StatusInternalServerError, "failing on demand", conduct.retryAfter)
	case failUnavailable:
		o.tally.count(&o.tally.totals.Failed)
		refuse(w, http.StatusServiceUnavailable, "failing on demand", conduct.retryAfter)
	case failReset, failHang:
		o.tally.count(&o.tally.totals.Failed)
		resetConnection(w)
	case failNone, failTruncate:
		if o.catalog.holds(id) {
			return conduct, true
		}
		o.tally.count(&o.tally.totals.NotFound)
		http.Error(w, "no such product", http.StatusNotFound)
	}
	return conduct, false
}

// outlastHang returns the behaviour in force once it is not "hang", or once the
// client has left.
func (o *origin) outlastHang(ctx context.Context) behaviour {
	for {
		current := o.era.Load()
		if current.failure != failHang {
			return current.behaviour
		}
		select {
		case <-current.over:
		case <-ctx.Done():
			return current.behaviour
		}
	}
}

func (o *origin) send(w http.ResponseWriter, item product, failure failureMode) {
	body := o.catalog.body(item)
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	if failure == failTruncate {
		o.tally.count(&o.tally.totals.Failed)
		body = body[:len(body)/2] // net/http closes a connection whose body falls short
	}
	_, _ = w.Write(body) // the client may have left
}

// clientHolds evaluates If-None-Match by weak comparison (RFC 9110 §13.1.2).
// The stub's own tags hold no comma, so splitting on commas cannot miss one.
func clientHolds(r *http.Request, entityTag string) bool {
	for _, line := range r.Header.Values("If-None-Match") {
		for candidate := range strings.SplitSeq(line, ",") {
			candidate = strings.TrimPrefix(strings.TrimSpace(candidate), "W/")
			if candidate == entityTag || candidate == "*" {
				return true
			}
		}
	}
	return false
}

func refuse(w http.ResponseWriter, status int, reason string, retryAfter headerValue) {
	if retryAfter != "" {
		w.Header().Set("Retry-After", string(retryAfter))
	}
	http.Error(w, reason, status)
}

func resetConnection(w http.ResponseWriter) {
	connection, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	if tcp, isTCP := connection.(*net.TCPConn); isTCP {
		_ = tcp.SetLinger(0) // close with RST, not FIN
	}
	_ = connection.Close()
}
