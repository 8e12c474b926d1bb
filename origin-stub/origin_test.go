package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

type testOrigin struct {
	*origin
	t   *testing.T
	url string
}

type reply struct {
	status int
	header http.Header
	body   string
	err    error
}

func configured(t *testing.T, args ...string) *origin {
	t.Helper()
	options, err := parseOptions(append([]string{"-latency", "0", "-catalog", "100"}, args...), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	return newOrigin(options)
}

func start(t *testing.T, args ...string) testOrigin {
	t.Helper()
	stub := configured(t, args...)
	server := httptest.NewServer(stub.routes())
	t.Cleanup(server.Close)
	return testOrigin{stub, t, server.URL}
}

func (o testOrigin) ask(ctx context.Context, method, path, body, ifNoneMatch string) reply {
	request, err := http.NewRequestWithContext(ctx, method, o.url+path, strings.NewReader(body))
	if err != nil {
		return reply{err: err}
	}
	request.Close = true // or the transport would retry a reset
	request.Header.Set("If-None-Match", ifNoneMatch)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return reply{err: err}
	}
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	return reply{response.StatusCode, response.Header, string(text), err}
}

func (o testOrigin) get(path string) reply { return o.ask(o.t.Context(), "GET", path, "", "") }

func (o testOrigin) change(query string) {
	o.t.Helper()
	expect(o.t, "control status", o.ask(o.t.Context(), "POST", "/_stub/control?"+query, "", "").status, 200)
}

func expect[Value comparable](t *testing.T, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func decode[Value any](t *testing.T, text string) (value Value) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}

func TestProductsDependOnIDAndSeedAlone(t *testing.T) {
	first := start(t).get("/product/7")
	expect(t, "body from a second stub", start(t).get("/product/7").body, first.body)
	expect(t, "ETag", first.header.Get("Etag"), `"7-v1"`)
	expect(t, "Surrogate-Key", first.header.Get("Surrogate-Key"), "product-7 category-7")
	if start(t, "-seed", "2").get("/product/7").body == first.body {
		t.Error("another seed gave the same product")
	}
}

func TestIDsBeyondTheCatalogAreMissing(t *testing.T) {
	stub := start(t)
	for id, status := range map[string]int{"1": 200, "100": 200, "0": 404, "101": 404, "-1": 404, "x": 404, "99999999999999999999": 404} {
		expect(t, "status of "+id, stub.get("/product/"+id).status, status)
	}
	expect(t, "status of a write", stub.ask(t.Context(), "PUT", "/product/101", "", "").status, 404)
	expect(t, "calls for 101", stub.tally.callsFor(101), 1)
}

func TestWriteRaisesTheVersionAndKeepsTheValue(t *testing.T) {
	stub := start(t)
	const value = `a "quoted" <välue>`
	expect(t, "status with the current tag", stub.ask(t.Context(), "GET", "/product/3", "", `"x", W/"3-v1"`).status, 304)
	expect(t, "echo", decode[revision](t, stub.ask(t.Context(), "PUT", "/product/3", value, "").body), revision{2, value})
	stub.ask(t.Context(), "POST", "/product/3", "", "")
	expect(t, "status for bytes that are not text", stub.ask(t.Context(), "PUT", "/product/3", "\xff", "").status, 400)
	expect(t, "status for a long value", stub.ask(t.Context(), "PUT", "/product/3", strings.Repeat("x", maxValueSize+1), "").status, 413)
	expect(t, "product", decode[revision](t, stub.ask(t.Context(), "GET", "/product/3", "", `"3-v1"`).body), revision{3, value})
	expect(t, "totals", stub.tally.snapshot(), totals{Calls: 2, Writes: 4, NotModified: 1})
	expect(t, "stats", decode[productStats](t, stub.get("/_stub/stats?id=3").body), productStats{Calls: 2, Version: 3})
}

func TestBodySizeIsExactAndNeverCuts(t *testing.T) {
	padded := start(t, "-body-size", "1024").get("/product/42").body
	expect(t, "length", len(padded), 1024)
	expect(t, "product in a size too small", decode[product](t, start(t, "-body-size", "5").get("/product/42").body), decode[product](t, padded))
}

func TestCacheControl(t *testing.T) {
	stub := start(t, "-cache-control", "max-age=3600", "-hot-ids", "2", "-hot-cache-control", "max-age=1")
	expect(t, "hot", stub.get("/product/2").header.Get("Cache-Control"), "max-age=1")
	expect(t, "tail", stub.get("/product/3").header.Get("Cache-Control"), "max-age=3600")
	stub.change("cache-control=")
	expect(t, "header lines when empty", len(stub.get("/product/3").header["Cache-Control"]), 0)
	for _, path := range []string{"/_stub/stats", "/metrics"} {
		expect(t, path, stub.get(path).header.Get("Cache-Control"), "no-store")
	}
}

func TestFailureModes(t *testing.T) {
	stub := start(t)
	stub.change("failure=500")
	expect(t, "status", stub.get("/product/1").status, 500)
	stub.change("failure=503&retry-after=7")
	refused := stub.ask(t.Context(), "PUT", "/product/1", "", "")
	expect(t, "status", refused.status, 503)
	expect(t, "Retry-After", refused.header.Get("Retry-After"), "7")
	stub.change("failure=reset")
	if err := stub.get("/product/1").err; !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("reset gave %v", err)
	}
	stub.change("failure=truncate")
	if cut := stub.ask(t.Context(), "GET", "/product/1", "", `"1-v1"`); cut.status != 200 || !errors.Is(cut.err, io.ErrUnexpectedEOF) {
		t.Errorf("truncate gave %+v", cut)
	}
	stub.change("failure=none")
	expect(t, "version after a failed write", decode[revision](t, stub.get("/product/1").body).Version, 1)
	if metrics := stub.get("/metrics").body; !strings.Contains(metrics, "\nstub_failed_total 4\n") {
		t.Errorf("want 4 failures in:\n%s", metrics)
	}
}

func TestHangHoldsASlotUntilTheClientLeavesOrTheModeChanges(t *testing.T) {
	stub := start(t, "-failure", "hang", "-concurrency", "2", "-queue", "0")
	impatient, leave := context.WithCancel(t.Context())
	defer leave()
	go stub.ask(impatient, "GET", "/product/1", "", "")
	patient := make(chan reply, 1)
	go func() { patient <- stub.get("/product/1") }()
	rig.Eventually(t, "two hung requests", func() bool { return stub.gate.load().InFlight == 2 })
	expect(t, "status of a third", stub.get("/product/1").status, 503)
	leave()
	rig.Eventually(t, "a free slot", func() bool { return stub.gate.load().InFlight == 1 })
	stub.change("failure=none")
	expect(t, "status after the hang", (<-patient).status, 200)
}

func TestBadControlChangesNothing(t *testing.T) {
	stub := start(t)
	for query, cause := range map[string]string{
		"latency=2s-1s": "rising range", "colour=red": "unknown control", "reset=yes": "all or peak", "cache-control=a%0Ab": "control characters",
	} {
		if answer := stub.ask(t.Context(), "POST", "/_stub/control?failure=503&"+query, "", ""); answer.status != 400 || !strings.Contains(answer.body, cause) {
			t.Errorf("%s gave %d %q, want 400 naming %q", query, answer.status, answer.body, cause)
		}
	}
	expect(t, "status for JSON", stub.ask(t.Context(), "POST", "/_stub/control", `{"failure":"503"}`, "").status, 415)
	expect(t, "status afterwards", stub.get("/product/1").status, 200)
}

func TestBadFlagsAreNamed(t *testing.T) {
	for _, args := range [][]string{{"-latency", "soon"}, {"-failure", "teapot"}, {"-queue", "-1"}, {"-catalog", "100000001"}, {"stray"}} {
		if _, err := parseOptions(args, io.Discard); err == nil || !strings.Contains(err.Error(), args[0]) {
			t.Errorf("%q gave %v", args, err)
		}
	}
}

func TestLatenciesCoverTheirRange(t *testing.T) {
	span := latencyRange{50 * time.Millisecond, 200 * time.Millisecond}
	var thirds [3]int
	for sequence := range uint64(3000) {
		thirds[(span.draw(1, sequence)-span.low)/(50*time.Millisecond+1)]++
	}
	if min(thirds[0], thirds[1], thirds[2]) < 900 {
		t.Errorf("draws in each third of the range: %v", thirds)
	}
}

// The tests below run on synctest's clock, so they call the handler directly.

func record(ctx context.Context, stub *origin, method, target string) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	stub.routes().ServeHTTP(recorder, httptest.NewRequestWithContext(ctx, method, target, nil))
	return recorder
}

func TestAWriteOvertakesASlowRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stub := configured(t, "-latency", "1s")
		slow := make(chan *httptest.ResponseRecorder)
		go func() { slow <- record(t.Context(), stub, "GET", "/product/1") }()
		synctest.Wait()
		record(t.Context(), stub, "POST", "/_stub/control?latency=0")
		expect(t, "tag of the write", record(t.Context(), stub, "PUT", "/product/1").Header().Get("Etag"), `"1-v2"`)
		expect(t, "tag of the read that ends later", (<-slow).Header().Get("Etag"), `"1-v1"`)
	})
}

func TestSaturationQueuesThenSheds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stub := configured(t, "-latency", "1s", "-concurrency", "2", "-queue", "3")
		for range 9 {
			go record(t.Context(), stub, "GET", "/product/1")
		}
		synctest.Wait()
		expect(t, "load at once", stub.gate.load(), load{Shed: 4, InFlight: 2, Peak: 2, Queued: 3, PeakQueued: 3})
		time.Sleep(time.Minute)
		// Five requests run in waves of 2, 2 and 1, after waits of 0, 1 and 2 seconds.
		expect(t, "load at rest", stub.gate.load(), load{Shed: 4, Peak: 2, PeakQueued: 3, QueueWaitSeconds: 4, SaturatedSeconds: 2})
		record(t.Context(), stub, "POST", "/_stub/control?reset=peak")
		expect(t, "load without peaks", stub.gate.load(), load{Shed: 4, QueueWaitSeconds: 4, SaturatedSeconds: 2})
		expect(t, "calls", stub.tally.callsFor(1), 9)
		record(t.Context(), stub, "POST", "/_stub/control?reset=all")
		expect(t, "load after a reset", stub.gate.load(), load{})
		expect(t, "calls after a reset", stub.tally.callsFor(1), 0)
	})
}

func TestAClientThatLeavesFreesItsPlaceInTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stub := configured(t, "-latency", "1s", "-concurrency", "1")
		clients, leave := context.WithCancel(t.Context())
		for range 2 {
			go record(clients, stub, "GET", "/product/1")
		}
		synctest.Wait()
		leave()
		synctest.Wait()
		expect(t, "load", stub.gate.load(), load{InFlight: 1, Peak: 1, PeakQueued: 1})
		time.Sleep(time.Second)
	})
}
