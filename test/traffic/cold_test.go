package traffic

import (
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"testing"
)

func TestPartialRequestOnAColdKeyFillsOnce(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		const modified = "Mon, 01 Jan 2024 00:00:00 GMT"
		body := noise()[:50_000]
		for _, first := range []struct {
			name, method string
			fields       []string
			status       int
			body         string
		}{
			{"HEAD", "HEAD", nil, 200, ""},
			{"range", "GET", []string{"Range", "bytes=10-19"}, 206, body[10:20]},
			{"suffix", "GET", []string{"Range", "bytes=-7"}, 206, body[len(body)-7:]},
			{"range past the end", "GET", []string{"Range", "bytes=50000-"}, 416, ""},
			{"If-Range holds", "GET", []string{"Range", "bytes=49990-", "If-Range", `"1"`}, 206, body[49990:]},
			{"If-Range fails", "GET", []string{"Range", "bytes=0-1", "If-Range", `"0"`}, 200, body},
			{"same ETag", "GET", []string{"If-None-Match", `"1"`}, 304, ""},
			{"other ETag", "GET", []string{"If-None-Match", `"0"`}, 200, body},
			{"same date", "GET", []string{"If-Modified-Since", modified}, 304, ""},
		} {
			t.Run(first.name, func(t *testing.T) {
				s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
					w.Header().Set("Last-Modified", modified)
					w.Header().Set("X-Saw", r.Method+r.Header.Get("If-None-Match")+r.Header.Get("If-Modified-Since")+r.Header.Get("If-Range"))
					download(body, framed)(w, r)
				})
				s.send(s.request(first.method, "/", nil, first.fields...)).want(first.status, first.body)
				s.get("/").want(200, body).wantField("X-Saw", "GET").wantField("X-Saw-Range", "")
				s.wantCalls(1)
			})
		}
	})
}

func TestPartialRequestsDoNotWaitForTheWholeFill(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		body, resume := noise()[:50_000], newEvent()
		s := sharedSite(t, via, pausing(body, 100, withLength, resume))
		s.send(s.request("HEAD", "/", nil)).want(200, "").wantField("Content-Length", "50000")
		s.get("/", "If-None-Match", `"1"`).want(304, "")
		s.get("/", "Range", "bytes=10-19").want(206, body[10:20])
		across := s.get("/", "Range", "bytes=90-109").wantNext(body[90:100])
		resume.fire()
		across.want(206, body[100:110])
		s.get("/").want(200, body)
		s.wantCalls(1)
	})
}

func TestSeveralRangesOnAColdKey(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		body := noise()[:50_000]
		s := sharedSite(t, via, download(body, framed))
		got := s.get("/", "Range", "bytes=0-4,40000-40004").wantStatus(206)
		_, parameters, err := mime.ParseMediaType(got.Header.Get("Content-Type"))
		must(t, err)
		parts := multipart.NewReader(got.Body, parameters["boundary"])
		for _, want := range []string{body[:5], body[40000:40005]} {
			part, err := parts.NextPart()
			must(t, err)
			text, err := io.ReadAll(part)
			must(t, err)
			wantText(t, "a part", string(text), want)
		}
		s.get("/").want(200, body)
		s.wantCalls(1)
	})
}

func TestPartialRequestOnAColdPrivateObject(t *testing.T) {
	inEveryFraming(t, func(t *testing.T, via route, framed framing) {
		body := noise()[:50_000]
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Set-Cookie", "session=1")
			download(body, framed)(w, r)
		})
		for range 2 { // the second time, each is known to be private
			s.send(s.request("HEAD", "/head", nil)).want(200, "").wantField("Set-Cookie", "session=1")
			s.get("/range", "Range", "bytes=10-19").want(206, body[10:20]).wantField("Set-Cookie", "session=1")
		}
		// Asking again for a 304 would lose the first answer's cookie.
		s.get("/condition", "If-None-Match", `"1"`).want(200, body).wantField("Set-Cookie", "session=1")
		s.get("/condition", "If-None-Match", `"1"`).want(304, "").wantField("Set-Cookie", "session=1")
	})
}

// A 304 that the origin did not send would have a browser show the page of whoever was signed in before.
func TestOnlyTheOriginJudgesConditionsOnAPrivateObject(t *testing.T) {
	t.Parallel()
	const modified = "Mon, 01 Jan 2024 00:00:00 GMT"
	s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "private, no-cache")
		w.Header().Set("Last-Modified", modified)
		put(w, "after "+r.Header.Get("If-None-Match"))
	})
	s.get("/date", "If-Modified-Since", modified).want(200, "after ")
	s.get("/cursor", "If-None-Match", `"7"`).want(200, "after ") // the fetch's own answer, since one click is one request
	s.get("/cursor", "If-None-Match", `"7"`).want(200, `after "7"`)
	s.wantCalls(3)
}

func TestAPrivateDownloadFromItsStartIsAskedForOnce(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		push(w, "once")
	})
	s.get("/", "Range", "bytes=0-").want(200, "once")
	s.wantCalls(1)
}
