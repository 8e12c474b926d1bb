package trace

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
)

func TestAGRPCEndpointNeedsNoScheme(t *testing.T) {
	t.Parallel()
	for _, host := range []string{"127.0.0.1", "localhost"} {
		c := newCollector(t, "grpc")
		c.endpoint = strings.Replace(c.endpoint, "http://127.0.0.1", host, 1)
		proxy := c.proxy([]string{"OTEL_EXPORTER_OTLP_PROTOCOL=grpc", "OTEL_EXPORTER_OTLP_INSECURE=true"}, "--origin", newOrigin(t).URL)
		send(t, "GET", proxy.URL+"/", "Traceparent", traceparent(1))
		c.request("GET", 1)
	}
}

func TestSpansAreSentAsJSON(t *testing.T) {
	t.Parallel()
	c := newCollector(t, "http")
	receiver := httputil.NewSingleHostReverseProxy(must(url.Parse(c.endpoint)))
	onlyJSON := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Content-Type") == "application/json" {
			receiver.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(onlyJSON.Close)
	c.endpoint = onlyJSON.URL
	proxy := c.proxy([]string{"OTEL_EXPORTER_OTLP_PROTOCOL=http/json"}, "--origin", newOrigin(t).URL)
	send(t, "GET", proxy.URL+"/", "Traceparent", traceparent(1))
	c.request("GET", 1)
}
