package traffic

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

// These only end a test that has hung.
const (
	// patience is for one step. It is below ORIGIN_TIMEOUT and WAIT_TIMEOUT, so those cannot rescue a test.
	patience = 25 * time.Second
	// wholeExchange is for a request with all of its body.
	wholeExchange = 2 * patience
)

// newClient follows no redirect and decodes no body.
func newClient(t *testing.T) *http.Client {
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: identity(t).roots}, ForceAttemptHTTP2: true,
		ResponseHeaderTimeout: patience, DisableCompression: true, ExpectContinueTimeout: 2 * wholeExchange,
	}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{
		Transport: transport, Timeout: wholeExchange,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// request takes header fields as pairs of name and value.
func (s *site) request(method, target string, body io.Reader, fields ...string) *http.Request {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.proxy.URL+target, body)
	must(s.t, err)
	request.Host = s.host
	for pair := range slices.Chunk(fields, 2) {
		if pair[0] == "Host" {
			request.Host = pair[1]
		} else {
			request.Header.Add(pair[0], pair[1])
		}
	}
	return request
}

// send returns once the response's header has come.
func (s *site) send(request *http.Request) *reply {
	s.t.Helper()
	response, err := s.client.Do(request)
	must(s.t, err)
	s.t.Cleanup(func() { _ = response.Body.Close() })
	return &reply{Response: response, t: s.t}
}

func (s *site) get(target string, fields ...string) *reply {
	s.t.Helper()
	return s.send(s.request(http.MethodGet, target, nil, fields...))
}

// getAlone uses a connection of its own, so that its pace is no other request's.
func (s *site) getAlone(target string) *reply {
	s.t.Helper()
	alone := &site{t: s.t, proxy: s.proxy, host: s.host, client: newClient(s.t)}
	return alone.get(target)
}

// fetch reads a whole response. Unlike send, it may run on any goroutine.
func (s *site) fetch(request *http.Request) (*http.Response, string, error) {
	response, err := s.client.Do(request)
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return response, string(body), err
}

// wire is a connection to the proxy for requests that net/http would not send as written.
type wire struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func (s *site) address() string {
	_, address, _ := strings.Cut(s.proxy.URL, "://")
	return address
}

// dial speaks HTTP/1.1, over TLS if the proxy does.
func (s *site) dial() *wire {
	s.t.Helper()
	conn, err := net.DialTimeout("tcp", s.address(), patience)
	must(s.t, err)
	if s.via.secureClient {
		conn = tls.Client(conn, &tls.Config{RootCAs: identity(s.t).roots, ServerName: "127.0.0.1"})
	}
	s.t.Cleanup(func() { _ = conn.Close() })
	must(s.t, conn.SetDeadline(time.Now().Add(patience)))
	return &wire{Conn: conn, t: s.t, reader: bufio.NewReader(conn)}
}

// head is the text of a request up to its body.
func (s *site) head(method, target string, lines ...string) string {
	return strings.Join(slices.Concat([]string{method + " " + target + " HTTP/1.1", "Host: " + s.host}, lines, []string{"", ""}), "\r\n")
}

func (w *wire) write(text string) *wire {
	w.t.Helper()
	must(w.t, w.SetDeadline(time.Now().Add(wholeExchange)))
	_, err := io.WriteString(w.Conn, text)
	must(w.t, err)
	return w
}

// reply reads the next response, which may be an interim one.
func (w *wire) reply() *reply {
	w.t.Helper()
	response, err := http.ReadResponse(w.reader, nil)
	must(w.t, err)
	return &reply{Response: response, t: w.t}
}
