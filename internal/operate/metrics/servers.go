package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/herdgate/herdgate/httpcache"
)

var (
	serverUp       = describe("origin_server_up", "1 unless the server is left out for refusing connections, failing its health path, or failing requests that others answer.", "origin", "server")
	serverInFlight = describe("origin_server_in_flight", "Requests at the server now.", "origin", "server")
	serverRequests = describe("origin_server_requests_total", "Requests sent to the server, retries included and health checks not.", "origin", "server")
	serverFailures = describe("origin_server_failures_total", "Requests to the server that got no response.", "origin", "server")
)

// Server is the state of one server of an origin.
type Server struct {
	// Origin is the origin's name, or its address if it has none.
	Origin   string `json:"origin"`
	Address  string `json:"address"`
	Up       bool   `json:"up"`
	InFlight int    `json:"in_flight"`
	Requests uint64 `json:"requests"`
	Failures uint64 `json:"failures"`
}

// WatchOrigins names the origins whose servers are reported. They are read anew each time, so a reload shows at once.
func (m *Metrics) WatchOrigins(origins func() []httpcache.OriginStats) { m.origins.Store(&origins) }

// Servers lists each origin's servers. Those with the same origin name and address are added up, since a series must be unique.
func (m *Metrics) Servers() []Server {
	servers, origins := []Server{}, m.origins.Load()
	if origins == nil {
		return servers
	}
	positions := map[[2]string]int{}
	for _, origin := range (*origins)() {
		for _, stats := range origin.Servers {
			position, listed := positions[[2]string{origin.Name, stats.Address}]
			if !listed {
				position = len(servers)
				positions[[2]string{origin.Name, stats.Address}] = position
				servers = append(servers, Server{Origin: origin.Name, Address: stats.Address, Up: true})
			}
			server := &servers[position]
			server.Up = server.Up && stats.Up
			server.InFlight += stats.InFlight
			server.Requests += stats.Requests
			server.Failures += stats.Failures
		}
	}
	return servers
}

type serverCollector struct{ metrics *Metrics }

// Describe sends nothing, as collector's does.
func (serverCollector) Describe(chan<- *prometheus.Desc) {}

func (c serverCollector) Collect(out chan<- prometheus.Metric) {
	reported := map[string]bool{} // a series must be unique
	for _, origin := range c.metrics.Origins() {
		if !reported[origin.Name] {
			collectCapacity(out, origin.Name, origin.Capacity)
		}
		reported[origin.Name] = true
	}
	for _, s := range c.metrics.Servers() {
		out <- prometheus.MustNewConstMetric(serverUp, prometheus.GaugeValue, oneIf(s.Up), s.Origin, s.Address)
		out <- prometheus.MustNewConstMetric(serverInFlight, prometheus.GaugeValue, float64(s.InFlight), s.Origin, s.Address)
		out <- prometheus.MustNewConstMetric(serverRequests, prometheus.CounterValue, float64(s.Requests), s.Origin, s.Address)
		out <- prometheus.MustNewConstMetric(serverFailures, prometheus.CounterValue, float64(s.Failures), s.Origin, s.Address)
	}
}
