package traffic

import (
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"sync/atomic"
	"testing"
)

func TestExpectContinueAccepted(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, echoBody)
		// The client outwaits the test for its 100.
		s.send(s.request("PUT", "/file", strings.NewReader("content"), "Expect", "100-continue")).want(200, "content")

		conn := s.dial()
		conn.write(s.head("PUT", "/file", "Expect: 100-continue", "Content-Length: 7")).reply().wantStatus(100)
		final := conn.write("content").reply()
		for final.StatusCode == http.StatusContinue { // a client must take any number (RFC 9110 §15.2)
			final = conn.reply()
		}
		final.want(200, "content")
	})
}

func TestExpectContinueRefused(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusRequestEntityTooLarge)
			put(w, "too much")
		})
		// The proxy invites the body itself if the origin is silent for a second, as
		// it may be on a busy machine. A proxy that always invites it fails every attempt.
		var first *reply
		for range 3 {
			first = s.dial().write(s.head("PUT", "/file", "Expect: 100-continue", "Content-Length: 1000000000")).reply()
			if first.StatusCode != http.StatusContinue {
				break
			}
		}
		first.want(413, "too much")
		s.send(s.request("PUT", "/file", io.LimitReader(strings.NewReader(noise()), 1000), "Expect", "100-continue")).want(413, "too much")
	})
}

func TestEarlyHintsArePassedOnAndNeverStored(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		const link = "</style.css>; rel=preload"
		hinted := map[string]event{"GET": newEvent(), "POST": newEvent()}
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Link", link)
			w.WriteHeader(http.StatusEarlyHints)
			hinted[r.Method].hold(r)
			w.Header().Del("Link")
			serving("page")(w, r)
		})
		for _, step := range []struct {
			method, cacheStatus string
			hints               int64
		}{{"POST", "fwd=method", 1}, {"GET", "stored", 1}, {"GET", "hit", 0}} {
			var hints atomic.Int64
			request := s.request(step.method, "/", nil)
			request = request.WithContext(httptrace.WithClientTrace(request.Context(), &httptrace.ClientTrace{
				Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
					if status == http.StatusEarlyHints && header.Get("Link") == link {
						hints.Add(1)
						hinted[step.method].fire()
					}
					return nil
				},
			}))
			s.send(request).want(200, "page").wantField("Link", "").wantCacheStatus(step.cacheStatus)
			if hints.Load() != step.hints {
				t.Errorf("%s: %d hints, want %d", step.cacheStatus, hints.Load(), step.hints)
			}
		}
	})
}

func TestHTTP10ClientGetsNoInterimAndNoChunks(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusEarlyHints)
		cacheable(w)
		push(w, "one ")
		push(w, "two")
	})
	for _, method := range []string{"POST", "GET", "GET"} {
		got := s.dial().write(method+" / HTTP/1.0\r\nHost: "+s.host+"\r\nContent-Length: 0\r\n\r\n").reply().want(200, "one two")
		if len(got.TransferEncoding) > 0 {
			t.Errorf("%s: Transfer-Encoding is %q", method, got.TransferEncoding)
		}
	}
}
