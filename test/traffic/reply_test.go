package traffic

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

// reply is a response with the checks that tests make of one.
type reply struct {
	*http.Response
	t *testing.T
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %.200q (%d bytes), want %.200q (%d bytes)", what, got, len(got), want, len(want))
	}
}

func panicked(log string) bool { return strings.Contains(log, "panic") }

func timedOut(err error) bool {
	network, is := errors.AsType[net.Error](err)
	return is && network.Timeout()
}

// rest reads the body to its end.
func (r *reply) rest() string {
	r.t.Helper()
	body, err := readText(r.Body)
	if err != nil {
		r.t.Fatalf("the body broke after %d bytes: %v", len(body), err)
	}
	return body
}

// readText is io.ReadAll without the regrowing, which is slow under the race detector.
func readText(from io.Reader) (string, error) {
	var pieces []string
	for piece := make([]byte, 32<<10); ; {
		n, err := from.Read(piece)
		if pieces = append(pieces, string(piece[:n])); errors.Is(err, io.EOF) {
			return strings.Join(pieces, ""), nil
		} else if err != nil {
			return strings.Join(pieces, ""), err
		}
	}
}

func (r *reply) wantStatus(status int) *reply {
	r.t.Helper()
	if r.StatusCode != status {
		r.t.Fatalf("the status is %d, want %d; header %.500v", r.StatusCode, status, r.Header)
	}
	return r
}

// want checks the status and the rest of the body.
func (r *reply) want(status int, body string) *reply {
	r.t.Helper()
	wantText(r.t, "the body", r.wantStatus(status).rest(), body)
	return r
}

// wantNext reads just this much of the body.
func (r *reply) wantNext(text string) *reply {
	r.t.Helper()
	wantNext(r.t, r.Body, text)
	return r
}

func wantNext(t *testing.T, from io.Reader, text string) {
	t.Helper()
	got := make([]byte, len(text))
	if n, err := io.ReadFull(from, got); err != nil {
		t.Fatalf("got %d of the next %d bytes: %v", n, len(text), err)
	}
	wantText(t, "the next part", string(got), text)
}

// wantBroken checks that the client can tell that the body is incomplete.
func (r *reply) wantBroken() {
	r.t.Helper()
	if n, err := io.Copy(io.Discard, r.Body); err == nil || timedOut(err) {
		r.t.Errorf("the body ended after %d more bytes with %v, want a broken response", n, err)
	}
}

func (r *reply) wantField(name, value string) *reply {
	r.t.Helper()
	wantText(r.t, name, strings.Join(r.Header.Values(name), ", "), value)
	return r
}

func (r *reply) wantCacheStatus(parameter string) *reply {
	r.t.Helper()
	if got := r.Header.Get("Cache-Status"); !strings.Contains(got, "; "+parameter) {
		r.t.Errorf("Cache-Status is %q, want %q in it", got, parameter)
	}
	return r
}
