package tail

import (
	"errors"
	"strings"
	"testing"
	"unsafe"

	"github.com/herdgate/herdgate/httpcache"
)

func listen(t *testing.T, log *Log) *Listener {
	t.Helper()
	listener, err := log.Listen(Filter{})
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

func TestFilterChoosesByPathResultAndStatus(t *testing.T) {
	request := &httpcache.Exchange{Key: "http://shop.example/caf%C3%A9/1?a=/api/", Status: 503, Result: httpcache.ResultStaleIfError}
	for filter, want := range map[[3]string]bool{
		{"", "", ""}: true, {"/café/*", "", ""}: true, {"/caf%C3%A9/1", "", ""}: true, {"*/1", "", ""}: true,
		{"/café", "", ""}: false, {"*/api/*", "", ""}: false, {"*shop*", "", ""}: false,
		{"", "hit, Stale-If-Error", ""}: true, {"", "stale", ""}: false,
		{"", "", "404,5XX"}: true, {"", "", "503"}: true, {"", "", "502,4xx"}: false,
		{"/café/*", "stale_if_error", "200"}: false,
	} {
		f, err := ParseFilter(filter[0], filter[1], filter[2])
		if err != nil || f.chooses(request) != want {
			t.Errorf("%q: want %t; error %v", filter, want, err)
		}
	}
	if f, _ := ParseFilter("/*", "", ""); f.chooses(&httpcache.Exchange{}) {
		t.Error("a request without a key has a path")
	}
}

func TestBadFilterNamesItsCause(t *testing.T) {
	for filter, want := range map[[3]string]string{
		{"api/*", "", ""}: "must start with /", {"/a?b=1", "", ""}: "query is not compared",
		{"", "pass", ""}: "miss, bypass", {"", "hit,", ""}: "not a result", {"", "", "50"}: "5xx", {"", "", "500-599"}: "5xx",
	} {
		if _, err := ParseFilter(filter[0], filter[1], filter[2]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", filter, err, want)
		}
	}
}

func TestBacklogIsBoundedAndLossIsCounted(t *testing.T) {
	for key, wantKept := range map[string]int{"/a": maxBacklog, strings.Repeat("a", 32<<10): maxBacklogBytes / (32 << 10)} {
		var log Log
		listener := listen(t, &log)
		for range 5000 {
			log.Add(&httpcache.Exchange{Key: key})
		}
		lines, _ := listener.Next(t.Context())
		if last := lines[len(lines)-1]; len(lines) != wantKept+1 || last.Lost != 5000-wantKept || last.Request != nil {
			t.Errorf("got %d lines and %d lost, want %d kept", len(lines), last.Lost, wantKept)
		}
		log.Add(&httpcache.Exchange{Key: "/later"})
		if lines, _ = listener.Next(t.Context()); len(lines) != 1 || lines[0].URL != "/later" {
			t.Errorf("after catching up: %+v", lines)
		}
	}
}

func TestLinesOutliveTheRequestsBuffer(t *testing.T) {
	var log Log
	listener, buffer := listen(t, &log), []byte("/first")
	text := unsafe.String(&buffer[0], len(buffer))
	log.Add(&httpcache.Exchange{Key: text, Method: text, Remote: text})
	copy(buffer, "/other")
	if lines, _ := listener.Next(t.Context()); lines[0].URL+lines[0].Method+lines[0].Remote != "/first/first/first" {
		t.Errorf("got %+v", lines[0].Request)
	}
}

func TestNothingIsKeptOnceTheLastListenerHasLeft(t *testing.T) {
	var log Log
	listen(t, &log).Close()
	if allocations := testing.AllocsPerRun(10, func() { log.Add(&httpcache.Exchange{Key: "/a"}) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestListenersAreLimited(t *testing.T) {
	var log Log
	var last *Listener
	for range maxListeners {
		last = listen(t, &log)
	}
	if _, err := log.Listen(Filter{}); err == nil {
		t.Fatal("one more was let in")
	}
	last.Close()
	listen(t, &log)
}

func TestCloseDeliversTheLastLines(t *testing.T) {
	var log Log
	listener := listen(t, &log)
	defer listener.Close()
	log.Add(&httpcache.Exchange{Key: "/last"})
	log.Close()
	var all, lines []Line
	var err error
	for err == nil {
		lines, err = listener.Next(t.Context())
		all = append(all, lines...)
	}
	if len(all) != 1 || !errors.Is(err, ErrClosed) {
		t.Errorf("got %v, %v", all, err)
	}
}
