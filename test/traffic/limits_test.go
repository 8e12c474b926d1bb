package traffic

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
)

func TestLongURL(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, echoTarget)
		longest := "/?" + strings.Repeat("a", 32<<10-2)
		s.get(longest).want(200, longest)
		s.get(longest).want(200, longest).wantCacheStatus("hit")
		s.get(longest+"a").wantOwnError(414, "URL is longer")
		s.send(s.request("POST", longest+"a", strings.NewReader("content"))).wantOwnError(414, "URL is longer")
		s.wantCalls(1)
	})
}

func TestLargeRequestHeader(t *testing.T) {
	onEveryRoute(t, func(t *testing.T, via route) {
		s := sharedSite(t, via, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "public, max-age=600")
			w.Header().Set("Vary", "Cookie")
			put(w, strconv.Itoa(len(r.Header.Get("Cookie"))))
		})
		cookie := "a=" + strings.Repeat("b", 59_998)
		s.get("/", "Cookie", cookie).want(200, "60000")
		s.dial().write(s.head("GET", "/", "Cookie: "+cookie)).reply().want(200, "60000").wantCacheStatus("hit")
		s.dial().write(s.head("GET", "/", "Cookie: "+cookie, "X-More: "+cookie[:20_000])).reply().wantStatus(431)
		s.wantCalls(1)
	})
}

func TestResponsePastALimitPassesUnstored(t *testing.T) {
	t.Parallel()
	var tags, names []string
	for index := range 1025 {
		tags, names = append(tags, strconv.Itoa(index)), append(names, "X-"+strconv.Itoa(index))
	}
	for reason, field := range map[string][2]string{
		"header-too-large": {"Content-Security-Policy", noise()[:70_000]},
		"too-many-tags":    {"Surrogate-Key", strings.Join(tags, " ")},
		"vary":             {"Vary", strings.Join(names[:33], ", ")},
	} {
		t.Run(reason, func(t *testing.T) {
			s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set(field[0], field[1])
				serving("page")(w, r)
			})
			for range 2 {
				if got := s.get("/").want(200, "page").wantCacheStatus("detail=" + reason); field[0] != "Surrogate-Key" {
					got.wantField(field[0], field[1])
				}
			}
			s.wantCalls(2)
		})
	}
}

func TestManyVariantsEachGetTheirOwn(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "X-Tenant")
		serving(r.Header.Get("X-Tenant"))(w, r)
	})
	for index := range 400 {
		tenant := strconv.Itoa(index % 200)
		s.get("/", "X-Tenant", tenant).want(200, tenant)
	}
}

func TestFillsPastTheirBudgetPassUnstored(t *testing.T) {
	t.Parallel()
	// A small cache allows fills 8 MiB in all.
	body, resume := noise()[:3<<20], newEvent()
	s := ownSite(t, plain, "", pausing(body, 100, withLength, resume), "--memory-size", "32MiB", "--max-object-size", "4MiB")
	clients := []*reply{s.get("/1").wantCacheStatus("stored"), s.get("/2").wantCacheStatus("stored"), s.get("/3").wantCacheStatus("detail=busy")}
	resume.fire()
	for _, client := range clients {
		client.want(200, body)
	}
	s.get("/3").want(200, body).wantCacheStatus("stored")
}

func TestMalformedRequestsNeverReachTheOrigin(t *testing.T) {
	t.Parallel()
	s := sharedSite(t, plain, serving("page"))
	s.get("/").want(200, "page")
	for _, request := range []string{
		"GET / HTTP/1.1\r\n\r\n",
		s.head("GET", "/", "Host: other.test"),
		s.head("GET", "/", "X-Space : before the colon"),
		s.head("GET", "/%zz"),
		s.head("GET", "/a b"),
		s.head("GET", "relative"),
		s.head("POST", "/", "Content-Length: 1", "Content-Length: 2"),
		s.head("POST", "/", "Content-Length: -1"),
		s.head("CONNECT", s.origin.Listener.Addr().String()),
	} {
		if got := s.dial().write(request).reply(); got.StatusCode != 400 {
			t.Errorf("%q got %d, want 400", request, got.StatusCode)
		}
	}
	s.wantCalls(1)
}
