package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/lane"
	"github.com/herdgate/herdgate/internal/stall"
)

// The limits on clients.
const (
	maxHeaderBytes = 64 << 10
	headerTimeout  = 20 * time.Second
	idleTimeout    = 10 * time.Minute // longer than any common balancer's, so that the balancer closes first
	stallLimit     = time.Minute
)

// front is the server that clients talk to.
type front struct {
	cache       *httpcache.Handler
	server      *http.Server
	listener    net.Listener
	lane        *lane.Listener // nil when it is off
	certificate atomic.Pointer[tls.Certificate]
	draining    atomic.Bool
}

func newFront(s config.Settings, socket *net.TCPListener, cache *httpcache.Handler, logger *slog.Logger) (*front, error) {
	guarded := stall.Listener{TCPListener: socket, Limit: stallLimit}
	f := &front{cache: cache, listener: guarded}
	f.server = newHTTPServer(f, logger)
	switch {
	case s.TLSCert != "":
		f.server.TLSConfig = &tls.Config{
			MinVersion:     tls.VersionTLS12,
			NextProtos:     []string{"h2", "http/1.1", "http/1.0"},
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.certificate.Load(), nil },
		}
		return f, f.loadCertificate(s)
	case s.HitLane:
		f.lane = lane.Listen(guarded, f.server, cache)
		f.listener = f.lane
	}
	return f, nil
}

func newHTTPServer(handler http.Handler, logger *slog.Logger) *http.Server {
	return &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
	}
}

func (f *front) loadCertificate(s config.Settings) error {
	certificate, err := tls.LoadX509KeyPair(s.TLSCert, s.TLSKey)
	if err != nil {
		return SettingError{"TLS_CERT", fmt.Errorf("%q and %q are not a PEM certificate and its key: %w", s.TLSCert, s.TLSKey, err)}
	}
	f.certificate.Store(&certificate)
	return nil
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// Telling each client to leave loses no request. Closing idle connections would race with their next one.
	if f.draining.Load() && len(r.Header["Upgrade"]) == 0 {
		w.Header().Set("Connection", "close")
	}
	f.cache.ServeHTTP(w, r)
}

func (f *front) serve() error {
	if f.server.TLSConfig != nil {
		return f.server.ServeTLS(f.listener, "", "")
	}
	return f.server.Serve(f.listener)
}

func (f *front) drain() {
	f.draining.Store(true)
	if f.lane != nil {
		f.lane.Drain()
	}
}

// stop waits for the requests under way.
func (f *front) stop(ctx context.Context) error {
	if err := f.server.Shutdown(ctx); err != nil || f.lane == nil {
		return err
	}
	return f.lane.Wait(ctx)
}
