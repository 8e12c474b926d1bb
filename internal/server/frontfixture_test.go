package server

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/store"
	"github.com/herdgate/herdgate/test/rig"
)

// testFront is a front before an origin that answers with X-Forwarded-For, gives the scheme in X-Scheme, and caches only /hit.
type testFront struct {
	*front
	address net.Addr
	// trust is nil without TLS.
	trust *tls.Config
}

func succeed(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inEachMode runs a test with the lane, without it, and over TLS.
func inEachMode(t *testing.T, s config.Settings, test func(*testing.T, *testFront)) {
	for _, mode := range []string{"lane", "no lane", "tls"} {
		t.Run(mode, func(t *testing.T) { test(t, startFront(t, mode, s)) })
	}
}

func socketPath(t *testing.T) string {
	dir, err := rig.ScratchDir() // shorter than t.TempDir
	succeed(t, err)
	return filepath.Join(dir, "s")
}

func startFront(t *testing.T, mode string, s config.Settings) *testFront {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, _ = io.Copy(io.Discard, r.Body); r.URL.Path == "/hit" {
			w.Header().Set("Cache-Control", "max-age=3600")
		}
		w.Header().Set("X-Scheme", r.Header.Get("X-Forwarded-Proto"))
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-For"))
	}))
	t.Cleanup(origin.Close)
	originURL, err := url.Parse(origin.URL)
	succeed(t, err)
	quiet := slog.New(slog.DiscardHandler)
	entries, err := store.Open(store.Options{MemorySize: 1 << 20})
	succeed(t, err)
	cache, err := httpcache.New(httpcache.Options{Origin: originURL, Store: entries, Logger: quiet})
	succeed(t, err)
	t.Cleanup(func() { _, _ = cache.Close(), entries.Close() })

	f := &testFront{}
	if s.HitLane = mode == "lane"; mode == "tls" {
		s.TLSCert, f.trust = writeKeyPair(t)
		s.TLSKey = s.TLSCert
	}
	switch s.Listen {
	case "":
		s.Listen = "127.0.0.1:0"
	case "unix":
		s.Listen = "unix:" + socketPath(t)
	}
	socket, err := listen("LISTEN", s.Listen)
	succeed(t, err)
	f.address = socket.Addr()
	f.front, err = newFront(s, socket, cache, quiet)
	succeed(t, err)
	go func() { _ = f.serve() }()
	t.Cleanup(func() { _ = f.server.Close() })
	return f
}

// writeKeyPair writes a certificate and its key into one file.
func writeKeyPair(t testing.TB) (path string, trust *tls.Config) {
	issuer := httptest.NewTLSServer(nil)
	issuer.Close()
	key, err := x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey)
	succeed(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	path = filepath.Join(t.TempDir(), "pair.pem")
	succeed(t, os.WriteFile(path, both, 0o600))
	trust = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "example.com"}
	trust.RootCAs.AddCert(issuer.Certificate())
	return path, trust
}

// rawClient sends bytes as they are written.
type rawClient struct {
	t      *testing.T
	conn   net.Conn
	reader *bufio.Reader
}

// prefixedConn sends a preamble with the first write, so that the server gets both in one read.
type prefixedConn struct {
	net.Conn
	preamble []byte
}

func (c *prefixedConn) Write(data []byte) (int, error) {
	_, err := c.Conn.Write(append(c.preamble, data...))
	c.preamble = nil
	return len(data), err
}

func (f *testFront) connect(t *testing.T, preamble string) *rawClient {
	socket, err := net.Dial(f.address.Network(), f.address.String())
	succeed(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	succeed(t, socket.SetDeadline(time.Now().Add(15*time.Second)))
	var conn net.Conn = &prefixedConn{socket, []byte(preamble)}
	if f.trust != nil {
		conn = tls.Client(conn, f.trust)
	}
	return &rawClient{t, conn, bufio.NewReader(conn)}
}

// try sends a request, and returns the final response and its body.
func (c *rawClient) try(request string) (response *http.Response, body string, err error) {
	_ = c.conn.SetDeadline(time.Now().Add(time.Minute)) // a closed connection fails the write
	if _, err := io.WriteString(c.conn, request); err != nil {
		return nil, "", err
	}
	for response == nil || response.StatusCode == http.StatusContinue {
		if response, err = http.ReadResponse(c.reader, nil); err != nil {
			return nil, "", err
		}
	}
	content, err := io.ReadAll(response.Body)
	return response, string(content), err
}

func (c *rawClient) ask(request string) (body string) {
	c.t.Helper()
	response, body, err := c.try(request)
	if succeed(c.t, err); response.StatusCode != http.StatusOK {
		c.t.Fatalf("%.200q got %s: %s", request, response.Status, body)
	}
	return body
}

const askForAddress, askForHit = "GET /who HTTP/1.1\r\nHost: h\r\n\r\n", "GET /hit HTTP/1.1\r\nHost: h\r\n\r\n"
