package origin

import (
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"
)

const patience = 20 * time.Second

// backend is an origin server under test.
type backend struct {
	*httptest.Server
	address *url.URL
	cas     *x509.CertPool
}

// startBackend serves "http", "https" (HTTP/1) or "h2" on listener, or on a free port if that is nil.
func startBackend(t testing.TB, protocol string, listener net.Listener, handler http.HandlerFunc) *backend {
	b := &backend{Server: httptest.NewUnstartedServer(handler)}
	if listener != nil {
		_ = b.Listener.Close()
		b.Listener = listener
	}
	if b.EnableHTTP2 = protocol == "h2"; protocol == "http" {
		b.Start()
		b.address = &url.URL{Scheme: "http", Host: b.Listener.Addr().String()}
	} else {
		b.StartTLS()
		b.address, b.cas = &url.URL{Scheme: "https", Host: b.Listener.Addr().String()}, x509.NewCertPool()
		b.cas.AddCert(b.Certificate())
	}
	t.Cleanup(b.Close)
	return b
}

func says(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = io.WriteString(w, text+string(body))
	}
}

func listen(t testing.TB, network, address string) net.Listener {
	listener, err := net.Listen(network, address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// absentSocket is the address of a server that refuses connections until someone listens on its Path.
func absentSocket(t *testing.T) *url.URL {
	t.Chdir(t.TempDir()) // a socket's path must be short
	return &url.URL{Scheme: "unix", Path: t.Name()[4:12] + ".sock"}
}

func openPool(t testing.TB, options PoolOptions, servers ...*url.URL) *Pool {
	options.Servers = servers
	p := NewPool(options)
	t.Cleanup(p.Close)
	return p
}

func newRequest(method, path string, body io.Reader) *http.Request {
	out := &http.Request{Method: method, URL: &url.URL{Opaque: path}, Header: http.Header{}, ProtoMajor: 1, ProtoMinor: 1}
	if body != nil {
		out.Body, out.ContentLength = io.NopCloser(body), -1
	}
	return out
}

func exchange(via http.RoundTripper, out *http.Request) (string, error) {
	response, err := via.RoundTrip(out)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

func get(t testing.TB, p *Pool, path string) string {
	t.Helper()
	body, err := exchange(p.Transport(patience), newRequest(http.MethodGet, path, nil))
	if err != nil {
		t.Fatal(err)
	}
	return body
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened: " + what)
		}
	}
}
