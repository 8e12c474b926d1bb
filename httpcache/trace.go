package httpcache

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/mask"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// The spans of a miss. Package revalidate makes "fetch", and the Redis tier its own. With tracing off, Handler.tracer is nil.
//
//	GET
//	└ wait             links to the fetch that it shared, which may be another request's or replica's
//	  └ fetch
//	    ├ redis claim
//	    ├ origin GET
//	    └ redis finish

var (
	traceContext = propagation.TraceContext{}
	serverKind   = trace.WithSpanKind(trace.SpanKindServer)
)

func tracerOf(provider trace.TracerProvider) trace.Tracer {
	if provider == nil {
		return nil
	}
	return provider.Tracer("github.com/herdgate/herdgate")
}

// continueTrace returns ctx with the trace that a request's fields name, unless ctx has one of an outer handler.
func continueTrace(ctx context.Context, fields keying.Fields) context.Context {
	parent := fields.Values("Traceparent")
	if len(parent) != 1 || trace.SpanContextFromContext(ctx).IsValid() {
		return ctx
	}
	carrier := propagation.MapCarrier{"traceparent": parent[0]}
	carrier["tracestate"] = strings.Clone(strings.Join(fields.Values("Tracestate"), ",")) // the span outlives the hit lane's buffer
	return traceContext.Extract(ctx, carrier)
}

// startRequestSpan puts the request's span in its context.
func (x *exchange) startRequestSpan() {
	ctx := continueTrace(x.in.Context(), request.Header(x.in.Header))
	ctx, _ = x.handler.tracer.Start(ctx, methodName(x.in.Method), serverKind)
	x.in = x.in.WithContext(ctx)
}

// traceHit records the span of a hit that ServePlain has answered. Only then is it known that ServeHTTP will not make one.
func (h *Handler) traceHit(g *PlainGet, r *route, report *report, began store.Instant) {
	start := trace.WithTimestamp(time.Now().Add(-h.store.Now().Sub(began)))
	_, span := h.tracer.Start(continueTrace(context.Background(), g.Fields), g.view.Method, serverKind, start)
	endRequestSpan(span, &g.view, r, report)
}

func endRequestSpan(span trace.Span, v *request.View, r *route, report *report) {
	defer span.End()
	if !span.IsRecording() {
		return
	}
	target := request.TargetOf(mask.Credentials(v.Key))
	path, query, _ := strings.Cut(target.URI, "?")
	attributes := []attribute.KeyValue{
		attribute.Int("http.response.status_code", report.status), attribute.Int64("http.response.body.size", report.bytes),
	}
	for _, pair := range [...][2]string{
		{"http.request.method", methodAttribute(v.Method)}, {"url.scheme", target.Scheme}, {"server.address", hostOf(target.Host)},
		{"url.path", path}, {"url.query", query}, {"network.peer.address", hostOf(v.Remote)},
		{"herdgate.result", report.result.String()}, {"herdgate.reason", string(report.Reason)},
		{"herdgate.tier", string(report.tier)}, {"herdgate.route", r.name},
	} {
		if pair[1] != "" {
			attributes = append(attributes, textAttribute(pair[0], pair[1]))
		}
	}
	span.SetAttributes(attributes...)
	if policy.IsServerError(report.status) {
		failSpan(span, strconv.Itoa(report.status))
	}
}

// tracedTransport makes a span for each request to an origin, up to the response's header, and names it in traceparent.
type tracedTransport struct {
	http.RoundTripper
	tracer trace.Tracer
	origin string
}

func (t tracedTransport) RoundTrip(out *http.Request) (*http.Response, error) {
	ctx, span := t.tracer.Start(out.Context(), "origin "+methodName(out.Method), trace.WithSpanKind(trace.SpanKindClient),
		trace.WithAttributes(attribute.String("http.request.method", methodAttribute(out.Method)), textAttribute("herdgate.origin", t.origin)))
	defer span.End()
	out = out.WithContext(ctx)
	out.Header = out.Header.Clone()
	out.Header.Del("Tracestate") // a background refresh has the client's fields, but a trace of its own
	traceContext.Inject(ctx, propagation.HeaderCarrier(out.Header))
	response, err := t.RoundTripper.RoundTrip(out)
	if err != nil {
		failSpan(span, "no-response") // the error's text may quote a cookie
		return nil, err
	}
	span.SetAttributes(attribute.Int("http.response.status_code", response.StatusCode))
	if response.StatusCode >= http.StatusBadRequest {
		failSpan(span, strconv.Itoa(response.StatusCode))
	}
	return response, nil
}

func failSpan(span trace.Span, kind string) {
	span.SetAttributes(attribute.String("error.type", kind))
	span.SetStatus(codes.Error, "")
}

// textAttribute copies value. One byte that is not UTF-8 would make an exporter lose the whole batch.
func textAttribute(key, value string) attribute.KeyValue {
	return attribute.String(key, strings.Clone(strings.ToValidUTF8(value, "\uFFFD")))
}

func hostOf(hostAndPort string) string { return (&url.URL{Host: hostAndPort}).Hostname() }

// methodName and methodAttribute follow OpenTelemetry's conventions, so that a client cannot invent names of spans.
func methodName(method string) string {
	if methodAttribute(method) != method {
		return "HTTP"
	}
	return method
}

func methodAttribute(method string) string {
	switch method {
	case "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY", "PURGE", "BAN":
		return method
	}
	return "_OTHER"
}
