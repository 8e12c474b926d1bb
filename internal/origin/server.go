package origin

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"sync/atomic"
	"syscall"
	"time"
)

// server is one address of an origin.
type server struct {
	pool  *Pool
	index int
	// name is for people, scheme and host are for a request's URL, and network and address are for the dialer.
	name, scheme, host, network, address string

	*counts

	// The pool's mutex guards the rest. reach is up, refusing or silent, by the last attempt to connect.
	// health is up or unhealthy, by the health checks.
	reach, health standing
	// stopped says that nothing listened at the last attempt to connect.
	stopped bool
	record  record
}

// counts is shared with the same server in the pools before and after a reload, where requests may still be under way.
type counts struct {
	inFlight           atomic.Int64
	requests, failures atomic.Uint64
}

func newServer(p *Pool, index int, address *url.URL) *server {
	s := &server{pool: p, index: index, counts: new(counts)}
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

func (s *server) standing() standing {
	if s.record.isPaused() {
		return max(paused, s.reach)
	}
	return s.standingWithoutPause()
}

func (s *server) standingWithoutPause() standing { return max(s.reach, s.health) }

// logChange logs that the server has gone down or come back, if it has.
func (s *server) logChange(before standing, cause string) {
	switch options, now := &s.pool.options, s.standing(); {
	case before == up && now != up:
		options.Logger.Warn("an origin server is down", "origin", options.Name, "server", s.name, "error", cause)
	case before != up && now == up:
		options.Logger.Info("an origin server is up again", "origin", options.Name, "server", s.name)
	}
}

// noteConnect records the result of an attempt to connect.
func (s *server) noteConnect(err error) {
	s.pool.mutex.Lock()
	defer s.pool.mutex.Unlock()
	before, cause := s.standing(), ""
	switch {
	case err == nil:
		if s.stopped { // it has been restarted, which may have cured it
			s.record.trialAt = s.pool.now()
		}
		s.reach = up
	case isTimeout(err):
		s.reach, cause = silent, err.Error()
	default:
		s.reach, cause = refusing, err.Error()
	}
	s.stopped = errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ENOENT)
	s.logChange(before, cause)
}

// isOwnFault reports whether err comes from this process's lack of file descriptors, and so says nothing about a server.
func isOwnFault(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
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
	if err == nil || ctx.Err() == nil && !isOwnFault(err) {
		s.noteConnect(err)
	}
	if err != nil {
		return nil, connectError{err}
	}
	return conn, nil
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
