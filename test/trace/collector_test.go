package trace

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"go.opentelemetry.io/collector/component/componenttest"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/consumer/consumertest"
	"go.opentelemetry.io/collector/pdata/ptrace"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"
	"go.opentelemetry.io/collector/receiver/receivertest"

	"github.com/herdgate/herdgate/test/rig"
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

// collector is an OTLP receiver on loopback, for one protocol: "http" or "grpc".
type collector struct {
	t        *testing.T
	endpoint string
	sink     consumertest.TracesSink
}

func newCollector(t *testing.T, protocol string) *collector {
	address, factory := must(rig.FreeAddress()), otlpreceiver.NewFactory()
	c, config := &collector{t: t, endpoint: "http://" + address}, factory.CreateDefaultConfig()
	if err := confmap.NewFromStringMap(map[string]any{"protocols": map[string]any{protocol: map[string]any{"endpoint": address}}}).Unmarshal(config); err != nil {
		t.Fatal(err)
	}
	receiver := must(factory.CreateTraces(t.Context(), receivertest.NewNopSettings(factory.Type()), config, &c.sink))
	if err := receiver.Start(t.Context(), componenttest.NewNopHost()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = receiver.Shutdown(context.Background()) })
	return c
}

// proxy starts herdgate with flags, and with variables beyond those that name the collector.
func (c *collector) proxy(variables []string, flags ...string) *rig.Proxy {
	variables = append([]string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + c.endpoint, "OTEL_BSP_SCHEDULE_DELAY=10"}, variables...)
	return rig.TestProxyWith(c.t, variables, flags...)
}

type span struct {
	ptrace.Span
	service string
}

func (s span) attribute(name string) string {
	if value, found := s.Attributes().Get(name); found {
		return value.AsString()
	}
	return ""
}

func (s span) traceparent() string { return fmt.Sprintf("00-%s-%s-01", s.TraceID(), s.SpanID()) }

func (s span) linksTo(other span) bool {
	return s.Links().Len() == 1 && s.Links().At(0).TraceID() == other.TraceID() && s.Links().At(0).SpanID() == other.SpanID()
}

func (c *collector) named(name string) (spans []span) {
	for _, batch := range c.sink.AllTraces() {
		for _, resource := range batch.ResourceSpans().All() {
			service, _ := resource.Resource().Attributes().Get("service.name")
			for _, scope := range resource.ScopeSpans().All() {
				for _, s := range scope.Spans().All() {
					if s.Name() == name {
						spans = append(spans, span{s, service.Str()})
					}
				}
			}
		}
	}
	return spans
}

// await returns the first span of a name that fits.
func (c *collector) await(name string, fits func(span) bool) (found span) {
	c.t.Helper()
	rig.Eventually(c.t, "a span named "+name, func() bool {
		for _, found = range c.named(name) {
			if fits(found) {
				return true
			}
		}
		return false
	})
	return found
}

// request returns the span of the request that was sent with traceparent(number).
func (c *collector) request(name string, number int) span {
	c.t.Helper()
	return c.await(name, func(s span) bool {
		return fmt.Sprintf("00-%s-%s-01", s.TraceID(), s.ParentSpanID()) == traceparent(number)
	})
}

func (c *collector) child(parent span, name string) span {
	c.t.Helper()
	return c.await(name, func(s span) bool { return s.TraceID() == parent.TraceID() && s.ParentSpanID() == parent.SpanID() })
}

func (c *collector) everything() string {
	var text strings.Builder
	for _, batch := range c.sink.AllTraces() {
		text.Write(must(new(ptrace.JSONMarshaler).MarshalTraces(batch)))
	}
	return text.String()
}

func traceparent(number int) string { return fmt.Sprintf("00-%032x-%016x-01", number, number) }

// origin keeps the header of each request. It answers /held once release is closed.
type origin struct {
	*httptest.Server
	release chan struct{}
	mutex   sync.Mutex
	headers []http.Header
}

func newOrigin(t *testing.T) *origin {
	o := &origin{release: make(chan struct{})}
	o.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mutex.Lock()
		o.headers = append(o.headers, r.Header)
		o.mutex.Unlock()
		w.Header().Set("Cache-Control", "max-age=600")
		switch r.URL.Path {
		case "/held":
			select {
			case <-o.release:
			case <-t.Context().Done():
			}
		case "/stale":
			w.Header().Set("Cache-Control", "max-age=0, stale-while-revalidate=600")
		case "/broken":
			w.Header().Set("Cache-Control", "no-store")
			w.WriteHeader(http.StatusInternalServerError)
		}
		_, _ = io.Copy(w, r.Body)
	}))
	t.Cleanup(o.Close)
	return o
}

func (o *origin) calls() []http.Header {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.headers
}

// send returns the response's Cache-Status. header has names and values in turn.
func send(t *testing.T, method, url string, header ...string) string {
	request := must(http.NewRequestWithContext(t.Context(), method, url, nil))
	request.Host = "shop.example"
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Error(err)
		return ""
	}
	defer func() { _ = response.Body.Close() }()
	_, _ = io.Copy(io.Discard, response.Body)
	return response.Header.Get("Cache-Status")
}
