package traffic

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// fileSite is a proxy that runs from a configuration file.
type fileSite struct {
	*site
	file string
}

func startWithFile(t *testing.T, text string, flags ...string) fileSite {
	t.Helper()
	s := fileSite{newSite(t, plain, "shop.test"), filepath.Join(t.TempDir(), "herdgate.yaml")}
	must(t, os.WriteFile(s.file, []byte(text), 0o600))
	s.proxy = rig.TestProxy(t, append(flags, "--config", s.file)...)
	return s
}

// reload replaces the file, and returns what the proxy logs until it has taken or refused it.
func (s fileSite) reload(text string) (log string) {
	s.t.Helper()
	before := len(s.proxy.Output())
	must(s.t, os.WriteFile(s.file, []byte(text), 0o600))
	must(s.t, s.proxy.Signal(syscall.SIGHUP))
	rig.Eventually(s.t, "the reload", func() bool {
		log = s.proxy.Output()[before:]
		return strings.Contains(log, "reloaded the configuration") || strings.Contains(log, "reload failed")
	})
	return log
}

// serverFor starts a server of an origin, and returns its URL.
func serverFor(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// numbering answers "name 1", "name 2" and so on, so a body tells which fetch it came from.
func numbering(name, cacheControl string) http.HandlerFunc {
	var calls atomic.Int64
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", cacheControl)
		put(w, fmt.Sprint(name, " ", calls.Add(1)))
	}
}

// underLoad runs each disturbance while four clients ask for hot and cold targets, and fails the test if a request fails.
// The clients use their connections directly, so nothing retries for them.
func (s *site) underLoad(target func(number int64) string, disturbances ...func()) {
	s.t.Helper()
	var (
		clients  sync.WaitGroup
		answered atomic.Int64
		stop     atomic.Bool
	)
	defer clients.Wait()
	defer stop.Store(true)
	for range 4 {
		conn := s.dial()
		clients.Go(func() {
			for !stop.Load() {
				if err := conn.getWhole(s.head("GET", target(answered.Add(1)))); err != nil {
					s.t.Error(err)
					return
				}
			}
		})
	}
	for _, disturb := range append(disturbances, func() {}) {
		goal := answered.Load() + 100
		rig.Eventually(s.t, "more requests", func() bool { return answered.Load() > goal || s.t.Failed() })
		disturb()
	}
}

// getWhole wants a complete 200. It may run on any goroutine.
func (w *wire) getWhole(head string) error {
	if _, err := w.Write([]byte(head)); err != nil {
		return err
	}
	response, err := http.ReadResponse(w.reader, nil)
	if err != nil {
		return err
	}
	if _, err := readText(response.Body); err != nil || response.StatusCode != http.StatusOK {
		return fmt.Errorf("%q got %s, %v, with %v", head, response.Status, err, response.Header)
	}
	return nil
}
