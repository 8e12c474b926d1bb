package admin

import (
	"net/http"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/operate/audit"
	"github.com/herdgate/herdgate/internal/operate/metrics"
	"github.com/herdgate/herdgate/store"
)

type healthBody struct {
	Status string `json:"status"`
}

func (s *server) health(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, healthBody{Status: "ok"})
}

func (s *server) readiness(w http.ResponseWriter, _ *http.Request) {
	if !s.Ready() {
		writeError(w, http.StatusServiceUnavailable, "not ready: this replica is warming or draining")
		return
	}
	writeJSON(w, http.StatusOK, healthBody{Status: "ready"})
}

// statusBody is what the status page polls. The Status type in page/status.js mirrors it.
type statusBody struct {
	// Verdict says whether the site is all right, and Details what else the operator should know.
	Verdict statement   `json:"verdict"`
	Details []statement `json:"details"`

	metrics.Snapshot
	// Advice has a sentence for each reason in Uncached.
	Advice        map[httpcache.Reason]string `json:"advice"`
	Servers       []metrics.Server            `json:"servers"`
	Audit         audit.Report                `json:"audit"`
	refusedPurges httpcache.RefusedPurges
	Origins       []metrics.OriginHealth `json:"origins"`

	Version       string  `json:"version"`
	UptimeSeconds float64 `json:"uptime_seconds"`
	Ready         bool    `json:"ready"`
	Replicas      int     `json:"replicas"`
	// RedisProblems has the kinds of error from Redis in the last minute.
	RedisProblems []store.RedisProblem `json:"redis_problems,omitempty"`
	// Redis is "up", "down" or "off".
	Redis          string `json:"redis"`
	PendingPurges  int    `json:"pending_purges"`
	MemoryBytes    int64  `json:"memory_bytes"`
	MemoryEntries  int64  `json:"memory_entries"`
	OriginInFlight int    `json:"origin_in_flight"`
	OriginQueued   int    `json:"origin_queued"`
	OriginShare    int    `json:"origin_share"`
}

func (s *server) status(w http.ResponseWriter, _ *http.Request) {
	stored, cache := s.Store.Stats(), s.Cache.Stats()
	body := statusBody{
		Snapshot:       s.Metrics.Snapshot(),
		Advice:         map[httpcache.Reason]string{},
		Servers:        s.Metrics.Servers(),
		Audit:          s.Cache.Audit(),
		refusedPurges:  s.Cache.RefusedPurges(),
		Origins:        s.Metrics.Origins(),
		Version:        s.Version,
		UptimeSeconds:  time.Since(s.started).Seconds(),
		Ready:          s.Ready(),
		Replicas:       stored.Replicas,
		Redis:          "off",
		RedisProblems:  stored.RedisProblems,
		PendingPurges:  stored.PendingPurges,
		MemoryBytes:    stored.MemoryBytes,
		MemoryEntries:  stored.MemoryEntries,
		OriginInFlight: cache.InFlight,
		OriginQueued:   cache.Queued,
		OriginShare:    cache.Share,
	}
	switch {
	case stored.RedisUp:
		body.Redis = "up"
	case stored.RedisConfigured:
		body.Redis = "down"
	}
	for _, count := range body.Uncached {
		body.Advice[count.Reason] = adviceFor(count.Reason).cause
		if count.Reason == "graphql-off" { // one setting cures it, and explain needs the request's body to say so
			body.Advice[count.Reason] += " " + adviceFor(count.Reason).remedy
		}
	}
	body.Verdict, body.Details = judge(&body)
	writeJSON(w, http.StatusOK, body)
}
