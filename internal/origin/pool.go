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
	"time"
)

const defaultHealthInterval, defaultHealthTimeout, defaultConnectTimeout = 2 * time.Second, 5 * time.Second, 5 * time.Second

// PoolOptions describes the servers of one origin.
type PoolOptions struct {
	// Name is the origin's name in the log.
	Name string
	// Servers are http or https URLs, of which only scheme and host count, or have the scheme "unix" and a Path.
	Servers []*url.URL
	// HealthPath is asked of each server every HealthInterval, and must answer 2xx or 3xx.
	HealthPath string
	// HealthHost is the Host of a health check. Empty means the server's own.
	HealthHost string
	// HealthInterval is 2 seconds if zero.
	HealthInterval time.Duration
	// HealthTimeout bounds one health check. It is 5 seconds if zero.
	HealthTimeout time.Duration
	// ConnectTimeout bounds the dial, and again the TLS handshake. It is 5 seconds if zero.
	// With several servers, a third of the request's timeout bounds it too.
	ConnectTimeout time.Duration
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
	// Up is false while the server is used only if no other is left.
	Up bool
	// InFlight counts requests from their start to the end of the response's body.
	InFlight int
	// Requests counts attempts, and Failures those that the server gave no response to. Neither counts health checks.
	Requests, Failures uint64
}

// Pool shares requests among an origin's servers, and keeps the connections to them.
type Pool struct {
	options PoolOptions
	servers []*server
	now     func() time.Time

	// ctx ends at Close.
	ctx      context.Context
	cancel   context.CancelFunc
	watchers sync.WaitGroup

	// mutex also guards each server's health and record.
	mutex      sync.Mutex
	transports map[time.Duration]*transport
	// turn spreads requests over servers of equal cost.
	turn uint
}

// NewPool starts the health checks. Every server counts as up until it fails.
func NewPool(options PoolOptions) *Pool { return newPool(options, nil) }

// newPool takes over what previous knows of the same servers, unless that is nil.
func newPool(options PoolOptions, previous *Pool) *Pool {
	options.HealthInterval = cmp.Or(max(options.HealthInterval, 0), defaultHealthInterval)
	options.HealthTimeout = cmp.Or(max(options.HealthTimeout, 0), defaultHealthTimeout)
	options.ConnectTimeout = cmp.Or(max(options.ConnectTimeout, 0), defaultConnectTimeout)
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	p := &Pool{options: options, now: time.Now, transports: map[time.Duration]*transport{}}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	for index, address := range options.Servers {
		p.servers = append(p.servers, newServer(p, index, address))
	}
	if previous != nil {
		p.inherit(previous)
	}
	for _, s := range p.servers {
		p.watchers.Go(s.watch)
	}
	return p
}

func (p *Pool) inherit(previous *Pool) {
	previous.mutex.Lock()
	defer previous.mutex.Unlock()
	for _, s := range p.servers {
		index := slices.IndexFunc(previous.servers, func(old *server) bool { return old.name == s.name })
		if index < 0 {
			continue
		}
		old := previous.servers[index]
		s.counts, s.reach = old.counts, old.reach
		if p.options.HealthPath != "" {
			s.health = old.health
		}
		if len(p.servers) > 1 {
			s.record = old.record
			s.record.failed = slices.Clone(old.record.failed)
		}
	}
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
	p.mutex.Lock()
	defer p.mutex.Unlock()
	stats := make([]ServerStats, len(p.servers))
	for i, s := range p.servers {
		stats[i] = ServerStats{
			Address: s.name, Up: s.standing() == up,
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
