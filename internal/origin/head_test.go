package origin

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
)

// onEachTransport has a server give answer on every HTTP/1 way to it, on a connection that has served a proper answer if it can be kept.
func onEachTransport(t *testing.T, answer string, check func(t *testing.T, response *http.Response, err error)) {
	handler := func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		if r.URL.Path != "/odd" {
			return
		}
		conn, _, _ := http.NewResponseController(w).Hijack()
		_, _ = io.WriteString(conn, answer)
		_ = conn.Close()
	}
	for _, protocol := range []string{"http", "https"} {
		b := startBackend(t, protocol, nil, handler)
		o := New(Options{PoolOptions: PoolOptions{Servers: []*url.URL{b.address}, CAs: b.cas}})
		t.Cleanup(o.Close)
		for _, way := range []string{"GET", "POST", "single use"} {
			t.Run(protocol+" "+way, func(t *testing.T) {
				request := func(path string) *http.Request {
					if way == "POST" {
						return newRequest(way, path, strings.NewReader("x"))
					}
					out := newRequest(http.MethodGet, path, nil)
					if way == "single use" {
						out.Header.Set("Authorization", "Negotiate abc")
					}
					return out
				}
				if _, err := exchange(o.Transport(patience), request("/")); err != nil {
					t.Fatal(err)
				}
				response, err := o.Transport(patience).RoundTrip(request("/odd"))
				check(t, response, err)
				if err == nil {
					_ = response.Body.Close()
				}
			})
		}
	}
}

func TestASpaceBeforeTheColonDoesNotHideAField(t *testing.T) {
	t.Parallel()
	answer := ok + "Cache-Control: max-age=60\r\ncache-control : private\r\nSet-Cookie  : a=b\r\nVary : Cookie\r\nContent-Length: 0\r\n\r\n"
	onEachTransport(t, answer, func(t *testing.T, response *http.Response, err error) {
		if err != nil {
			t.Fatal(err)
		}
		if h := response.Header; !slices.Equal(h["Cache-Control"], []string{"max-age=60", "private"}) || h.Get("Set-Cookie") != "a=b" || h.Get("Vary") != "Cookie" || len(h) != 4 {
			t.Errorf("got %q", h)
		}
	})
}

const chunks = "\r\n\r\n2\r\nhi\r\n0\r\n\r\n"

var doubtfulFraming = map[string]error{
	"HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked" + chunks:                                 errEncodingInHTTP10,
	"HTTP/1.0 200 OK\r\nContent-Length: 2\r\ntransfer-encoding:gzip" + chunks:                errEncodingInHTTP10,
	"HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.0 200 OK\r\nTransfer-Encoding: chunked" + chunks: errEncodingInHTTP10,
	ok + "Transfer-Encoding : chunked" + chunks:                                              errSpacedFraming,
	ok + "Content-Length : 2\r\n\r\nhi":                                                      errSpacedFraming,
}

func TestAResponseWhoseEndIsInDoubtIsRefused(t *testing.T) {
	t.Parallel()
	for answer, want := range doubtfulFraming {
		onEachTransport(t, answer, func(t *testing.T, _ *http.Response, err error) {
			if !errors.Is(err, want) {
				t.Errorf("%q: error %v", answer, err)
			}
		})
		var scanner headScanner
		scanner.begin()
		for i := 0; i < len(answer) && scanner.fault == nil; i++ {
			_, _ = scanner.scan([]byte{answer[i]})
		}
		if !errors.Is(scanner.fault, want) {
			t.Errorf("%q, a byte at a time: %v", answer, scanner.fault)
		}
	}
}

func TestABodyMayLookLikeABadHead(t *testing.T) {
	t.Parallel()
	body := strings.Repeat("HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", 1000)
	onEachTransport(t, "HTTP/1.0 200 OK\r\n\r\n"+body, func(t *testing.T, response *http.Response, err error) {
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(response.Body); string(got) != body {
			t.Errorf("got %d bytes, %v", len(got), err)
		}
	})
}

func TestAnEmbeddersTransportHasItsNamesRepaired(t *testing.T) {
	t.Parallel()
	s := startScripted(t)
	s.hangUp.Store(true)
	via := New(Options{Transport: &http.Transport{DisableKeepAlives: true}}).Transport(patience)
	out, _ := http.NewRequest(http.MethodGet, s.address.String()+"/odd", nil)
	s.answer.Store(new(ok + "Cache-Control : private\r\n\r\n"))
	response, err := via.RoundTrip(out)
	if err != nil || response.Header.Get("Cache-Control") != "private" || ServerOf(response) != "" {
		t.Fatalf("got %v, %v", response, err)
	}
	_ = response.Body.Close()
	s.answer.Store(new(ok + "Transfer-Encoding : chunked" + chunks))
	if _, err := exchange(via, out); !errors.Is(err, errSpacedFraming) {
		t.Errorf("error %v", err)
	}
}
