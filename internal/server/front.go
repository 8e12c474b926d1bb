package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/front/cork"
	"github.com/herdgate/herdgate/internal/front/lane"
	"github.com/herdgate/herdgate/internal/front/stall"
)

// The limits on clients.
const (
	maxHeaderBytes = 64 << 10
	headerTimeout  = 20 * time.Second
	idleTimeout    = 10 * time.Minute // longer than any common balancer's, so that the balancer closes first
	stallLimit     = time.Minute
	// net/http keeps the last request line in memory while a connection idles. After a longer one, the connection is closed.
	longRequestLine = 8 << 10
)

// front is the server that clients talk to.
type front struct {
	cache       *httpcache.Handler
	server      *http.Server
	listener    net.Listener
	lane        *lane.Listener // nil when it is off
	certificate atomic.Pointer[tls.Certificate]
	draining    atomic.Bool
	// trustedProxies may send a PROXY header.
	trustedProxies atomic.Pointer[[]netip.Prefix]
}

func newFront(s config.Settings, socket net.Listener, cache *httpcache.Handler, logger *slog.Logger) (*front, error) {
	f := &front{cache: cache, listener: stall.Listener{Listener: socket, Limit: stallLimit}}
	f.server = newHTTPServer(f, logger)
	f.server.ConnContext, f.server.DisableGeneralOptionsHandler = connContext, true
	f.setTrustedProxies(s.TrustedProxies)
	if s.ProxyProtocol {
		if socket.Addr().Network() == "unix" && !f.trusts(stall.UnixPeer) {
			return nil, SettingError{"PROXY_PROTOCOL", errors.New("peers on a socket count as 127.0.0.1, so add that to HERDGATE_TRUSTED_PROXIES")}
		}
		f.listener = prepareEach(f.listener, func(conn net.Conn) (net.Conn, error) { return conn, f.readProxyHeader(conn.(*stall.Conn)) })
	}
	if s.TLSCert != "" {
		f.server.TLSConfig = &tls.Config{
			MinVersion:     tls.VersionTLS12,
			NextProtos:     []string{"h2", "http/1.1", "http/1.0"},
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return f.certificate.Load(), nil },
		}
		if err := f.loadCertificate(s); err != nil {
			return nil, err
		}
		config := f.server.TLSConfig.Clone() // net/http changes its own
		f.listener = prepareEach(f.listener, func(conn net.Conn) (net.Conn, error) { return handshake(conn, config), nil })
	}
	if s.HitLane {
		f.lane = lane.Listen(f.listener, f.server, cache)
		f.listener = f.lane
	}
	f.listener = framingListener{f.listener}
	return f, nil
}

func connContext(ctx context.Context, conn net.Conn) context.Context {
	if http2, is := conn.(*tls.Conn); is { // framingListener has wrapped the others
		return cork.WithConn(ctx, http2.NetConn().(*cork.Conn))
	}
	return withFraming(ctx, conn)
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
	if hasAmbiguousFraming(r) {
		w.Header().Set("Connection", "close")
		r.Header.Del("Upgrade") // a protocol switch would keep the connection open
	}
	if r.ProtoMajor == 1 && len(r.RequestURI)+len(r.Method) > longRequestLine {
		w.Header().Set("Connection", "close")
	}
	if r.Method == http.MethodOptions && r.RequestURI == "*" { // net/http's own answer would skip the checks above
		w.Header().Set("Content-Length", "0")
		return
	}
	f.cache.ServeHTTP(w, r)
}

func (f *front) serve() error { return f.server.Serve(f.listener) }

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
