package trace

import (
	"strings"
	"sync"
	"testing"

	"go.opentelemetry.io/collector/pdata/ptrace"

	"github.com/herdgate/herdgate/test/rig"
)

func TestMissHasSpansForWaitRedisAndOrigin(t *testing.T) {
	c, o := newCollector(t, "http"), newOrigin(t)
	proxy := c.proxy(nil, "--origin", o.URL, "--redis-url", rig.TestRedis(t).URL)
	send(t, "GET", proxy.URL+"/a?page=2", "Traceparent", traceparent(1), "Tracestate", "vendor=1")

	request := c.request("GET", 1)
	for name, want := range map[string]string{
		"url.path": "/a", "url.query": "page=2", "server.address": "shop.example", "http.response.status_code": "200", "herdgate.result": "miss",
	} {
		if got := request.attribute(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	if request.service != "herdgate" || request.Kind() != ptrace.SpanKindServer {
		t.Errorf("a span of kind %s from %q", request.Kind(), request.service)
	}
	fetch := c.child(c.child(request, "wait"), "fetch")
	c.child(fetch, "redis claim")
	c.child(fetch, "redis finish")
	if got, call := o.calls()[0], c.child(fetch, "origin GET"); got.Get("Traceparent") != call.traceparent() || got.Get("Tracestate") != "vendor=1" {
		t.Errorf("the origin got %v, want %s", got, call.traceparent())
	}
}

func TestWaitersLinkToTheFetchOnAnyReplica(t *testing.T) {
	c, o, redis := newCollector(t, "http"), newOrigin(t), rig.TestRedis(t)
	leader, other := c.proxy(nil, "--origin", o.URL, "--redis-url", redis.URL), c.proxy(nil, "--origin", o.URL, "--redis-url", redis.URL)
	var clients sync.WaitGroup
	clients.Go(func() { send(t, "GET", leader.URL+"/held", "Traceparent", traceparent(1)) })
	rig.Eventually(t, "the fetch", func() bool { return len(o.calls()) == 1 })
	clients.Go(func() { send(t, "GET", leader.URL+"/held", "Traceparent", traceparent(2)) })
	clients.Go(func() { send(t, "GET", other.URL+"/held", "Traceparent", traceparent(3)) })
	// The other replica asks Redis every 250 ms, so by its third time both waiters have long arrived.
	rig.Eventually(t, "the other replica to wait", func() bool { return len(c.named("redis claim")) >= 4 })
	close(o.release)
	clients.Wait()

	fetch := c.child(c.child(c.request("GET", 1), "wait"), "fetch")
	for _, number := range []int{2, 3} {
		request := c.request("GET", number)
		if !c.child(request, "wait").linksTo(fetch) || request.attribute("herdgate.result") != "coalesced" {
			t.Errorf("request %d does not link to the fetch %s: %s", number, fetch.SpanID(), c.everything())
		}
	}
	if len(o.calls()) != 1 {
		t.Errorf("%d origin calls", len(o.calls()))
	}
}

func TestHitHasOneSpanWithAndWithoutTheLane(t *testing.T) {
	for _, lane := range []string{"true", "false"} {
		c := newCollector(t, "http")
		proxy := c.proxy(nil, "--origin", newOrigin(t).URL, "--hit-lane="+lane)
		send(t, "GET", proxy.URL+"/a")
		send(t, "GET", proxy.URL+"/a", "Traceparent", traceparent(1), "Tracestate", "vendor=1")
		send(t, "GET", proxy.URL+"/a", "Traceparent", traceparent(2), "Tracestate", "others=2")
		if err := proxy.Stop(); err != nil {
			t.Fatal(err)
		}
		hit := c.request("GET", 1)
		if hit.attribute("herdgate.tier") != "memory" || hit.attribute("url.path") != "/a" || hit.TraceState().AsRaw() != "vendor=1" ||
			hit.EndTimestamp() <= hit.StartTimestamp() || len(c.named("GET")) != 3 {
			t.Errorf("lane %s: %s", lane, c.everything())
		}
	}
}

func TestPassIsTracedOverGRPC(t *testing.T) {
	c, o := newCollector(t, "grpc"), newOrigin(t)
	proxy := c.proxy([]string{"OTEL_EXPORTER_OTLP_PROTOCOL=grpc", "OTEL_SERVICE_NAME=edge"}, "--origin", o.URL)
	send(t, "POST", proxy.URL+"/broken", "Traceparent", traceparent(1))
	request := c.request("POST", 1)
	call := c.child(request, "origin POST")
	if o.calls()[0].Get("Traceparent") != call.traceparent() || request.service != "edge" ||
		request.Status().Code() != ptrace.StatusCodeError || call.Status().Code() != ptrace.StatusCodeError {
		t.Errorf("the origin got %v; %s", o.calls(), c.everything())
	}
}

func TestBackgroundRefreshHasATraceOfItsOwn(t *testing.T) {
	c, o := newCollector(t, "http"), newOrigin(t)
	proxy := c.proxy(nil, "--origin", o.URL)
	send(t, "GET", proxy.URL+"/stale")
	rig.Eventually(t, "a refresh", func() bool {
		send(t, "GET", proxy.URL+"/stale", "Traceparent", traceparent(1), "Tracestate", "vendor=1")
		return len(o.calls()) > 1
	})
	got := o.calls()[1]
	call := c.await("origin GET", func(s span) bool { return s.traceparent() == got.Get("Traceparent") })
	refresh := c.await("background fetch", func(s span) bool { return s.SpanID() == call.ParentSpanID() })
	if !refresh.ParentSpanID().IsEmpty() || got.Get("Tracestate") != "" {
		t.Errorf("the origin got %v; %s", got, c.everything())
	}
}

func TestSpansHoldNoCredentialsAndSurviveBadBytes(t *testing.T) {
	c := newCollector(t, "http")
	proxy := c.proxy(nil, "--origin", newOrigin(t).URL)
	for number, method := range []string{"GET", "GET", "hunter2"} {
		send(t, method, proxy.URL+"/a?q=\xff&token=hunter2", "Traceparent", traceparent(number+1), "Cookie", "_x=hunter2")
	}
	c.request("GET", 2)
	c.request("HTTP", 3)
	c.child(c.child(c.request("GET", 1), "wait"), "fetch")
	if all := c.everything(); strings.Contains(all, "hunter2") || !strings.Contains(all, "token=REDACTED") {
		t.Error(all)
	}
}

func TestUnsampledRequestIsPassedOnButNotExported(t *testing.T) {
	c, o := newCollector(t, "http"), newOrigin(t)
	proxy := c.proxy([]string{"OTEL_TRACES_SAMPLER=parentbased_traceidratio", "OTEL_TRACES_SAMPLER_ARG=0"}, "--origin", o.URL)
	send(t, "GET", proxy.URL+"/a")
	send(t, "GET", proxy.URL+"/a")
	send(t, "GET", proxy.URL+"/a", "Traceparent", traceparent(1))
	if err := proxy.Stop(); err != nil {
		t.Fatal(err)
	}
	if got := o.calls()[0].Get("Traceparent"); !strings.HasSuffix(got, "-00") || c.sink.SpanCount() != 1 {
		t.Errorf("the origin got %q; %s", got, c.everything())
	}
}

func TestStoppingExportsTheLastSpans(t *testing.T) {
	c := newCollector(t, "http")
	proxy := c.proxy([]string{"OTEL_BSP_SCHEDULE_DELAY=600000"}, "--origin", newOrigin(t).URL)
	send(t, "GET", proxy.URL+"/a")
	if err := proxy.Stop(); err != nil || len(c.named("GET")) != 1 {
		t.Errorf("%v: %s", err, c.everything())
	}
}

func TestWithoutVariablesTraceparentIsOnlyForwarded(t *testing.T) {
	o := newOrigin(t)
	proxy := rig.TestProxy(t, "--origin", o.URL)
	send(t, "GET", proxy.URL+"/a", "Traceparent", traceparent(1))
	send(t, "GET", proxy.URL+"/b")
	if calls := o.calls(); calls[0].Get("Traceparent") != traceparent(1) || calls[1].Get("Traceparent") != "" || strings.Contains(proxy.Output(), "tracing") {
		t.Errorf("the origin got %v; %s", calls, proxy.Output())
	}
}

func TestAbsentCollectorIsLoggedOnceAndFailsNoRequest(t *testing.T) {
	c := &collector{t: t, endpoint: "http://" + must(rig.FreeAddress())}
	proxy := c.proxy([]string{"OTEL_EXPORTER_OTLP_HEADERS=key=hunter2%zz", "OTEL_BSP_EXPORT_TIMEOUT=50"}, "--origin", newOrigin(t).URL)
	send(t, "GET", proxy.URL+"/a")
	rig.Eventually(t, "the warning", func() bool { return strings.Contains(proxy.Output(), "reports an error") })
	if status := send(t, "GET", proxy.URL+"/a"); !strings.Contains(status, "; hit") {
		t.Error(status)
	}
	if err := proxy.Stop(); err != nil {
		t.Fatal(err)
	}
	if log := proxy.Output(); strings.Count(log, "reports an error") != 1 || !strings.Contains(log, "cannot use one of") || strings.Contains(log, "hunter2") {
		t.Error(log)
	}
}
