package server

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/internal/front/cork"
	"github.com/herdgate/herdgate/internal/front/idle"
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
	cache  *httpcache.Handler
	server *http.Server
	// listener is LISTEN's. plainListener is PLAIN_LISTEN's, or nil.
	listener, plainListener net.Listener
	// lanes has one for each listener, or none.
	lanes        []*lane.Listener
	connections  *idle.Table
	certificates atomic.Pointer[certificates]
	draining     atomic.Bool
	// trustedProxies may send a PROXY header.
	trustedProxies atomic.Pointer[[]netip.Prefix]
	// headerWarned is when a missing or bad PROXY header was last logged, in Unix seconds.
	headerWarned atomic.Int64
}

// newFront serves LISTEN on socket, and opens PLAIN_LISTEN itself.
func newFront(s config.Settings, socket net.Listener, cache *httpcache.Handler, logger *slog.Logger) (*front, error) {
	f := &front{cache: cache, connections: idle.NewTable(idle.FileLimit(), logger)}
	f.server = newHTTPServer(f, logger)
	f.server.ConnContext, f.server.DisableGeneralOptionsHandler = connContext, true
	f.setTrustedProxies(s.TrustedProxies)
	onSocket := socket.Addr().Network() == "unix" || strings.HasPrefix(s.PlainListen, "unix:")
	if s.ProxyProtocol && onSocket && !f.trusts(stall.UnixPeer) {
		return nil, SettingError{"PROXY_PROTOCOL", errors.New("peers on a socket count as 127.0.0.1, so add that to HERDGATE_TRUSTED_PROXIES")}
	}
	if s.TLSCert != "" {
		f.server.TLSConfig = &tls.Config{
			MinVersion: tls.VersionTLS12,
			NextProtos: []string{"h2", "http/1.1", "http/1.0"},
			GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
				return f.certificates.Load().choose(hello), nil
			},
		}
		if err := f.loadCertificate(s); err != nil {
			return nil, err
		}
	}
	f.listener = f.stack(s, socket, f.server.TLSConfig.Clone()) // net/http changes its own
	if s.PlainListen != "" {
		plain, err := listen("PLAIN_LISTEN", s.PlainListen)
		if err != nil {
			return nil, err
		}
		f.plainListener = f.stack(s, plain, nil)
		logger.Info("listening without TLS too", "listen", plain.Addr().String())
	}
	reportIdleness(f.server)
	return f, nil
}

// stack puts on a socket each step that a client's connection takes before net/http. secure is nil for no TLS.
func (f *front) stack(s config.Settings, socket net.Listener, secure *tls.Config) net.Listener {
	var listener net.Listener = stall.Listener{Listener: f.connections.Gate(socket), Limit: stallLimit, Table: f.connections}
	if s.ProxyProtocol {
		listener = prepareEach(listener, func(conn net.Conn) (net.Conn, error) {
			return conn, f.readProxyHeader(conn.(*stall.Conn), s.ProxyProtocolMode == "require")
		})
	}
	if secure != nil {
		listener = prepareEach(listener, func(conn net.Conn) (net.Conn, error) { return handshake(conn, secure), nil })
	}
	if s.HitLane {
		hits := lane.Listen(listener, f.server, f.cache)
		listener, f.lanes = hits, append(f.lanes, hits)
	}
	return framingListener{listener}
}

// serveAdmin serves the admin port, which accepts connections even while the clients' ports wait for room.
func (f *front) serveAdmin(server *http.Server, socket net.Listener, proxyProtocol bool) error {
	var listener net.Listener = stall.Listener{Listener: socket, Limit: stallLimit, Table: f.connections}
	if proxyProtocol {
		listener = prepareEach(listener, func(conn net.Conn) (net.Conn, error) { return conn, f.readAdminProxyHeader(conn.(*stall.Conn)) })
	}
	reportIdleness(server)
	return server.Serve(listener)
}

// reportIdleness has server tell each connection's slot when it has a request.
func reportIdleness(server *http.Server) {
	next := server.ConnState
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		switch state {
		case http.StateActive:
			stall.Under(conn).Slot.Work()
		case http.StateIdle:
			stall.Under(conn).Slot.Rest()
		}
		if next != nil {
			next(conn, state)
		}
	}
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
	f.cache.ServeHTTP(w, watchUpload(r))
}

// watchUpload lets the table close an HTTP/1 connection whose client has stopped in the request's body.
func watchUpload(r *http.Request) *http.Request {
	if r.ContentLength == 0 {
		return r
	}
	conn, isHTTP1 := r.Context().Value(framingKey{}).(*framingConn)
	if !isHTTP1 {
		return r
	}
	watched := *r // net/http looks at the type of its own request's body
	watched.Body = stall.Under(conn).Slot.Watch(r.Body)
	return &watched
}

// serve returns when a listener has failed or closed.
func (f *front) serve() error {
	ended := make(chan error, 2)
	for _, listener := range []net.Listener{f.listener, f.plainListener} {
		if listener != nil {
			go func() { ended <- f.server.Serve(listener) }()
		}
	}
	return <-ended
}

func (f *front) drain() {
	f.draining.Store(true)
	for _, hits := range f.lanes {
		hits.Drain()
	}
}

// stop waits for the requests under way.
func (f *front) stop(ctx context.Context) error {
	err := f.server.Shutdown(ctx)
	for _, hits := range f.lanes {
		if err == nil {
			err = hits.Wait(ctx)
		}
	}
	return err
}
