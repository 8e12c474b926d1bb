package traffic

import (
	"encoding/base64"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"time"
)

// noise is text without a period, so a lost, repeated or misplaced piece shows.
// It is far more than the kernel buffers for a client that does not read.
var noise = sync.OnceValue(func() string {
	random := make([]byte, 9<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(random) // it never fails
	return base64.StdEncoding.EncodeToString(random)
})

// event happens once. Tests order the origin and the clients with it.
type event struct {
	happened chan struct{}
	fire     func()
}

func newEvent() event {
	happened := make(chan struct{})
	return event{happened, sync.OnceFunc(func() { close(happened) })}
}

// hold parks an origin's handler, and aborts it if the proxy gives up first.
func (e event) hold(r *http.Request) {
	select {
	case <-e.happened:
	case <-r.Context().Done():
		panic(http.ErrAbortHandler)
	}
}

func (e event) await(t *testing.T, what string) {
	t.Helper()
	select {
	case <-e.happened:
	case <-time.After(patience):
		t.Fatalf("gave up waiting for %s", what)
	}
}

func cacheable(w http.ResponseWriter) { w.Header().Set("Cache-Control", "max-age=600") }

// put writes part of a body. A failure shows at the client.
func put(w io.Writer, text string) { _, _ = w.Write([]byte(text)) }

// push sends the header, and text, at once.
func push(w http.ResponseWriter, text string) {
	put(w, text)
	w.(http.Flusher).Flush()
}

// serving is an origin with one cacheable body.
func serving(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		cacheable(w)
		withLength.declare(w, len(body))
		put(w, body)
	}
}

// framing is whether the origin states a body's length.
type framing string

const (
	withLength    framing = "length"
	withoutLength framing = "no-length"
)

func (f framing) declare(w http.ResponseWriter, length int) {
	if f == withLength {
		w.Header().Set("Content-Length", strconv.Itoa(length))
	}
}

// inEveryFraming runs a test on every route, with and without a Content-Length.
func inEveryFraming(t *testing.T, test func(*testing.T, route, framing)) {
	onEveryRoute(t, func(t *testing.T, via route) {
		for _, framed := range []framing{withLength, withoutLength} {
			t.Run(string(framed), func(t *testing.T) { test(t, via, framed) })
		}
	})
}
