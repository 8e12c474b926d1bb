package origin

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

func TestTheCallerMaySayWhetherARequestIsRepeated(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		method string
		stated *bool
		sends  int64
	}{{"POST", nil, 1}, {"POST", new(true), 2}, {"GET", nil, 2}, {"GET", new(false), 1}} {
		var sends atomic.Int64
		dropFirst := func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			if sends.Add(1) == 1 {
				panic(http.ErrAbortHandler)
			}
			_, _ = w.Write(body)
		}
		p := openPool(t, PoolOptions{}, startBackend(t, "http", nil, dropFirst).address, startBackend(t, "http", nil, dropFirst).address)
		out, want := newRequest(test.method, "/", nil), ""
		if test.method == "POST" {
			out, want = newRequest(test.method, "/", strings.NewReader("query")), "query"
			out.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader("query")), nil }
		}
		if test.stated != nil {
			out = out.WithContext(Repeatable(t.Context(), *test.stated))
		}
		body, err := exchange(p.Transport(patience), out)
		if sends.Load() != test.sends || (err == nil && body == want) != (test.sends == 2) {
			t.Errorf("%+v: sent %d times, and got %q, %v", test, sends.Load(), body, err)
		}
	}
}
