package disk

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

const large = 700_000

// site is herdgate with a disk, before an origin whose pages /SIZE/NAME each have a version.
type site struct {
	*rig.Proxy
	t        *testing.T
	origin   string
	path     string
	client   *http.Client
	calls    atomic.Int64
	versions sync.Map
}

func newSite(t *testing.T, path string, flags ...string) *site {
	s := &site{t: t, path: path, client: &http.Client{Transport: &http.Transport{}}}
	t.Cleanup(s.client.CloseIdleConnections)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.calls.Add(1)
		version := s.version(r.URL.Path).Load()
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Etag", fmt.Sprintf(`"%d"`, version))
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(page(r.URL.Path, version)))
	}))
	t.Cleanup(origin.Close)
	s.origin = origin.URL
	s.Proxy = rig.TestProxy(t, append([]string{"--origin", origin.URL, "--disk-path", path, "--client-reload", "honor"}, flags...)...)
	return s
}

func (s *site) version(path string) *atomic.Int64 {
	version, _ := s.versions.LoadOrStore(path, new(atomic.Int64))
	return version.(*atomic.Int64)
}

func pathOf(size, n int) string { return fmt.Sprintf("/%d/%d", size, n) }

func page(path string, version int64) string {
	size, _ := strconv.Atoi(strings.Split(path, "/")[1])
	line := fmt.Sprintln(path, version)
	return strings.Repeat(line, size/len(line)+1)[:size]
}

func (s *site) send(method, url string, fields ...string) (*http.Response, string, error) {
	request, err := http.NewRequestWithContext(s.t.Context(), method, url, nil)
	if err != nil {
		return nil, "", err
	}
	for i := 0; i < len(fields); i += 2 {
		request.Header.Set(fields[i], fields[i+1])
	}
	response, err := s.client.Do(request)
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return response, string(body), err
}

// get fails the test unless it gets the page's present version, with this in its Cache-Status.
func (s *site) get(path, wantStatus string, fields ...string) {
	s.t.Helper()
	response, body, err := s.send(http.MethodGet, s.URL+path, fields...)
	if err != nil {
		s.t.Fatal(err)
	}
	if status := response.Header.Get("Cache-Status"); body != page(path, s.version(path).Load()) || !strings.Contains(status, wantStatus) {
		s.t.Fatalf("GET %s: %d bytes that begin %.30q, with %q; want %q", path, len(body), body, status, wantStatus)
	}
}

// write changes a page at the origin, and reports whether herdgate acknowledged the purge that a write causes.
func (s *site) write(path string) bool {
	s.version(path).Add(1)
	response, _, err := s.send(http.MethodPost, s.URL+path)
	return err == nil && response.StatusCode == http.StatusOK && !strings.Contains(response.Header.Get("Cache-Status"), "unconfirmed")
}

func (s *site) restart() {
	s.t.Helper()
	s.client.CloseIdleConnections()
	if err := s.Restart(); err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) metric(name string, labels ...string) float64 {
	s.t.Helper()
	value, err := s.Metric("herdgate_"+name, labels...)
	if err != nil {
		s.t.Fatal(err)
	}
	return value
}
