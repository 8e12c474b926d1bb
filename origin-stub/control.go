package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
)

type stats struct {
	totals
	load
	Concurrency uint `json:"concurrency"`
	*productStats
}

type productStats struct {
	Calls   uint32 `json:"id_calls"`
	Version uint64 `json:"id_version"` // 0 beyond the catalog
}

func (o *origin) serveStats(w http.ResponseWriter, r *http.Request) {
	answer := stats{totals: o.tally.snapshot(), load: o.gate.load(), Concurrency: o.options.concurrency}
	if query := r.URL.Query(); query.Has("id") {
		id, err := strconv.ParseUint(query.Get("id"), 10, 64)
		if err != nil {
			http.Error(w, fmt.Sprintf("id=%q: want a whole number", query.Get("id")), http.StatusBadRequest)
			return
		}
		answer.productStats = &productStats{Calls: o.tally.callsFor(id)}
		if o.catalog.holds(id) {
			answer.Version = o.catalog.read(id).Version
		}
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer) // the client may have left
}

func (o *origin) serveControl(w http.ResponseWriter, r *http.Request) {
	if err := r.ParseForm(); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	if len(r.Form) == 0 && r.ContentLength != 0 {
		http.Error(w, "send the changes in the query or as a form, such as failure=503", http.StatusUnsupportedMediaType)
		return
	}
	inForce, err := o.control(r.Form)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(inForce) // the client may have left
}

// control makes all of the changes or none, and returns the behaviour in force.
func (o *origin) control(changes url.Values) (map[string]string, error) {
	o.controlling.Lock()
	defer o.controlling.Unlock()
	next := &era{o.era.Load().behaviour, make(chan struct{})}
	fields := flag.NewFlagSet("control", flag.ContinueOnError)
	next.declare(fields)
	for name := range changes {
		if name == "reset" {
			continue
		}
		if fields.Lookup(name) == nil {
			return nil, fmt.Errorf("unknown control %q: want latency, cache-control, hot-cache-control, failure, retry-after or reset", name)
		}
		if err := fields.Set(name, changes.Get(name)); err != nil {
			return nil, fmt.Errorf("%s=%q: %w", name, changes.Get(name), err)
		}
	}
	switch scope := changes.Get("reset"); {
	case scope == "all":
		o.tally.reset()
		o.gate.resetAll()
	case scope == "peak":
		o.gate.resetPeak()
	case changes.Has("reset"):
		return nil, fmt.Errorf("reset=%q: want all or peak", scope)
	}
	close(o.era.Swap(next).over)

	inForce := map[string]string{}
	fields.VisitAll(func(field *flag.Flag) { inForce[field.Name] = field.Value.String() })
	return inForce, nil
}

func noStore(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}
