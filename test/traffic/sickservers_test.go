package traffic

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestOneSickServerOfThreeFailsFewMisses(t *testing.T) {
	t.Parallel()
	healthy := func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(20 * time.Millisecond)
		serving("page")(w, r)
	}
	for name, sick := range map[string]http.HandlerFunc{
		"fails fast": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		"resets":     func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"hangs":      func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startWithFile(t, fmt.Sprintf("origin: app\norigin-timeout: 2s\norigins: {app: {servers: [%q, %q, %q]}}",
				serverFor(t, sick), serverFor(t, healthy), serverFor(t, healthy)))
			var sent atomic.Int64
			failuresOf300 := func() int64 {
				var failures atomic.Int64
				var clients sync.WaitGroup
				for range 30 {
					clients.Go(func() {
						for range 10 {
							if _, body, _ := s.fetch(s.request("GET", fmt.Sprint("/", sent.Add(1)), nil)); body != "page" {
								failures.Add(1)
							}
						}
					})
				}
				clients.Wait()
				return failures.Load()
			}
			if first, later := failuresOf300(), failuresOf300(); first > 30 || later > 3 {
				t.Errorf("%d of the first 300 failed, and %d of the next 300", first, later)
			}
		})
	}
}
