package origin

import (
	"cmp"
	"context"
	"crypto/x509"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const defaultHealthInterval = 2 * time.Second

// PoolOptions describes the servers of one origin.
type PoolOptions struct {
	// Name is the origin's name in the log.
	Name string
	// Servers are http or https URLs, of which only scheme and host count, or have the scheme "unix" and a Path.
	Servers []*url.URL
	// HealthPath is asked of each server every HealthInterval, and must answer 2xx or 3xx.
	// Without one, a server is down only while no connection to it can be made.
	HealthPath string
	// HealthHost is the Host of a health check. Empty means the server's own.
	HealthHost string
	// HealthInterval is 2 seconds if zero.
	HealthInterval time.Duration
	// ConnectionAge is the age past which a connection takes no new request. Zero is no limit.
	ConnectionAge time.Duration
	// CAs verifies https servers. Nil means the system's roots.
	CAs *x509.CertPool
	// Logger is told when a server goes down or comes back. Nil discards that.
	Logger *slog.Logger
}

// ServerStats is one server's state and counts.
type ServerStats struct {
	// Address is "http://host:port", "https://host:port" or "unix:/path".
	Address string
	Up      bool
	// InFlight counts requests from their start to the end of the response's body.
	InFlight int
	// Requests counts attempts, and Failures those that the server gave no response to. Neither counts health checks.
	Requests, Failures uint64
}

// Pool shares requests among an origin's servers, and keeps the connections to them.
type Pool struct {
	options PoolOptions
	servers []*server
	// turn spreads requests over servers that are equally busy.
	turn atomic.Uint32

	// ctx ends at Close.
	ctx      context.Context
	cancel   context.CancelFunc
	watchers sync.WaitGroup

	mutex      sync.Mutex
	transports map[time.Duration]*transport
	// checked is closed and replaced whenever a check of a server ends.
	checked chan struct{}
}

// NewPool starts the health checks. Every server counts as up until it fails.
func NewPool(options PoolOptions) *Pool {
	options.HealthInterval = cmp.Or(max(options.HealthInterval, 0), defaultHealthInterval)
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	p := &Pool{options: options, transports: map[time.Duration]*transport{}, checked: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	for index, address := range options.Servers {
		p.servers = append(p.servers, newServer(p, index, address))
	}
	for _, s := range p.servers {
		p.watchers.Go(s.watch)
	}
	return p
}

// Transport returns the way to the servers for requests that wait timeout for a response's header.
//
// It sets the Scheme and Host of a request's URL to those of the server that it chose. An empty Request.Host
// means that server's own, or localhost for a socket. URL.Opaque, if set, is a path to send byte for byte.
func (p *Pool) Transport(timeout time.Duration) http.RoundTripper {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.transports[timeout] == nil {
		p.transports[timeout] = newTransport(p, timeout)
	}
	return p.transports[timeout]
}

// Servers reports on the servers, in the order of PoolOptions.Servers.
func (p *Pool) Servers() []ServerStats {
	stats := make([]ServerStats, len(p.servers))
	for i, s := range p.servers {
		stats[i] = ServerStats{
			Address: s.name, Up: s.outage.Load() == nil,
			InFlight: int(s.inFlight.Load()), Requests: s.requests.Load(), Failures: s.failures.Load(),
		}
	}
	return stats
}

// Close stops the health checks and closes idle connections.
// Requests under way finish, as do later ones, and their connections close after them.
func (p *Pool) Close() {
	p.cancel()
	p.watchers.Wait()
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, t := range p.transports {
		for _, l := range t.links {
			l.close()
		}
	}
}

// pick returns the least busy server that is up and not yet tried. Failing that, it returns
// one that refused its last connection: trying it costs little and finds a recovery at once.
func (p *Pool) pick(tried []*server) *server {
	var best, refusing *server
	first := 0
	if len(p.servers) > 1 {
		first = int(p.turn.Add(1) % uint32(len(p.servers)))
	}
	for i := range p.servers {
		s := p.servers[(first+i)%len(p.servers)]
		switch down := s.outage.Load(); {
		case slices.Contains(tried, s):
		case down == nil:
			if best == nil || s.inFlight.Load() < best.inFlight.Load() {
				best = s
			}
		case down.kind == refuses:
			refusing = s
		}
	}
	return cmp.Or(best, refusing)
}
