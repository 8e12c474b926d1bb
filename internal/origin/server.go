package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

// server is one address of an origin.
type server struct {
	pool  *Pool
	index int
	// name is for people, scheme and host are for a request's URL, and network and address are for the dialer.
	name, scheme, host, network, address string

	inFlight           atomic.Int64
	requests, failures atomic.Uint64

	// outage is nil while the server is up. It changes under mutex.
	outage atomic.Pointer[outage]
	mutex  sync.Mutex
	// wake asks for a check now, and checks counts those that have ended.
	wake   chan struct{}
	checks atomic.Uint64
}

// outage is why a server is down.
type outage struct {
	kind outageKind
	err  error
}

type outageKind int

const (
	// refuses means that the last attempt to connect failed without a wait.
	refuses outageKind = iota
	// silent means that the last attempt to connect timed out.
	silent
	// unhealthy means that the health check failed. Only a check that passes ends it.
	unhealthy
)

func newServer(p *Pool, index int, address *url.URL) *server {
	s := &server{pool: p, index: index, wake: make(chan struct{}, 1)}
	if address.Scheme == "unix" {
		s.name, s.scheme, s.host, s.network, s.address = "unix:"+address.Path, "http", "localhost", "unix", address.Path
		return s
	}
	s.name, s.scheme, s.host, s.network = address.Scheme+"://"+address.Host, address.Scheme, address.Host, "tcp"
	port := "80"
	if address.Scheme == "https" {
		port = "443"
	}
	s.address = net.JoinHostPort(address.Hostname(), cmp.Or(address.Port(), port))
	return s
}

// setOutage records the result of a health check, or of an attempt to connect. Nil means success.
func (s *server) setOutage(now *outage, byHealthCheck bool) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	before := s.outage.Load()
	if before != nil && before.kind == unhealthy && !byHealthCheck {
		return
	}
	s.outage.Store(now)
	switch options := &s.pool.options; {
	case before == nil && now != nil:
		options.Logger.Warn("an origin server is down", "origin", options.Name, "server", s.name, "error", now.err.Error())
	case before != nil && now == nil:
		options.Logger.Info("an origin server is up again", "origin", options.Name, "server", s.name)
	}
}

// connectError means that there was no connection, so the request was not sent.
type connectError struct{ error }

func (e connectError) Unwrap() error { return e.error }

func isTimeout(err error) bool {
	network, ok := errors.AsType[net.Error](err)
	return ok && network.Timeout()
}

// connect opens a connection, with TLS for an https server, and records whether the server took it.
// The timeout applies to the dial, and again to the handshake.
func (s *server) connect(ctx context.Context, timeout time.Duration, http2 bool) (net.Conn, error) {
	conn, err := s.dial(ctx, timeout, http2)
	switch {
	case err == nil:
		s.setOutage(nil, false)
		return conn, nil
	case ctx.Err() != nil: // called off, which says nothing about the server
	case isTimeout(err):
		s.setOutage(&outage{silent, err}, false)
	default:
		s.setOutage(&outage{refuses, err}, false)
	}
	return nil, connectError{err}
}

func (s *server) dial(ctx context.Context, timeout time.Duration, http2 bool) (net.Conn, error) {
	socket, err := (&net.Dialer{Timeout: timeout, KeepAlive: 30 * time.Second}).DialContext(ctx, s.network, s.address)
	if err != nil {
		return nil, err
	}
	plain := newReadFirstConn(socket)
	defer plain.holding.Store(true) // not during the handshake, when nobody else reads
	if s.scheme != "https" {
		return plain, nil
	}
	config := &tls.Config{ServerName: (&url.URL{Host: s.host}).Hostname(), RootCAs: s.pool.options.CAs, MinVersion: tls.VersionTLS12}
	if http2 {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	secure := tls.Client(plain, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return secure, nil
}
