// Package tracing sets up OpenTelemetry's SDK from the standard OTEL_* variables.
package tracing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

// flushTimeout is how long a stopping proxy waits for the collector to take the last spans.
const flushTimeout = 2 * time.Second

// Start returns a nil provider unless the variables ask for traces. Variables that it cannot follow are
// logged and leave tracing off: they are often set for a whole cluster, and must not keep a proxy from starting.
func Start(version string, logger *slog.Logger) (provider trace.TracerProvider, stop func()) {
	protocol, err := chosenProtocol(os.Getenv)
	var exporter sdk.SpanExporter
	if protocol != "" {
		adoptLogs(logger)
		exporter, err = newExporter(protocol, chosenEndpoint(os.Getenv))
	}
	if err != nil {
		logger.Warn("tracing is off", "error", err)
	}
	if err != nil || protocol == "" {
		return nil, func() {}
	}
	for name := range strings.SplitSeq(os.Getenv("OTEL_PROPAGATORS"), ",") {
		name = strings.TrimSpace(name)
		if name != "" && name != "tracecontext" && name != "baggage" {
			logger.Warn("a value of OTEL_PROPAGATORS has no effect: herdgate reads and writes only traceparent and tracestate", "value", name)
		}
	}
	// Later options outrank earlier ones. After an error the resource has what could be read, and the SDK logs the rest.
	service, _ := resource.New(context.Background(), resource.WithTelemetrySDK(), resource.WithHost(),
		resource.WithAttributes(attribute.String("service.name", "herdgate"), attribute.String("service.version", version)), resource.WithFromEnv())
	started := sdk.NewTracerProvider(sdk.WithResource(service), sdk.WithBatcher(exporter))
	logger.Info("tracing is on", "protocol", protocol)
	return started, func() {
		ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
		defer cancel()
		if err := started.Shutdown(ctx); err != nil {
			logger.Warn("the last spans were not exported", "error", err)
		}
	}
}

// chosenProtocol is empty if tracing is to be off.
func chosenProtocol(getenv func(string) string) (string, error) {
	value := func(name string) string { return strings.ToLower(strings.TrimSpace(getenv(name))) }
	exporter := value("OTEL_TRACES_EXPORTER")
	endpoint := strings.ToLower(chosenEndpoint(getenv))
	protocol := cmp.Or(value("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL"), value("OTEL_EXPORTER_OTLP_PROTOCOL"), "http/protobuf")
	switch {
	case value("OTEL_SDK_DISABLED") == "true", exporter == "none", exporter == "" && endpoint == "":
		return "", nil
	case exporter != "" && exporter != "otlp":
		return "", fmt.Errorf("OTEL_TRACES_EXPORTER is %q: want otlp or none", exporter)
	case protocol != "http/protobuf" && protocol != "http/json" && protocol != "grpc":
		return "", fmt.Errorf("the protocol in OTEL_EXPORTER_OTLP_PROTOCOL or OTEL_EXPORTER_OTLP_TRACES_PROTOCOL is %q: want http/protobuf, http/json or grpc", protocol)
	case endpoint == "", isHTTPURL(endpoint), protocol == "grpc" && isGRPCTarget(endpoint):
	default: // the SDK would send to its default address instead
		return "", errors.New("the endpoint in OTEL_EXPORTER_OTLP_ENDPOINT or OTEL_EXPORTER_OTLP_TRACES_ENDPOINT must be a URL that starts with http:// or https://, or host:port for grpc")
	}
	if err := checkSampler(value("OTEL_TRACES_SAMPLER"), value("OTEL_TRACES_SAMPLER_ARG")); err != nil {
		return "", err
	}
	return protocol, nil
}

func chosenEndpoint(getenv func(string) string) string {
	return cmp.Or(strings.TrimSpace(getenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT")), strings.TrimSpace(getenv("OTEL_EXPORTER_OTLP_ENDPOINT")))
}

// checkSampler refuses what the SDK would replace with a sampler that records every request.
func checkSampler(name, argument string) error {
	switch strings.TrimPrefix(name, "parentbased_") {
	case "always_on", "always_off":
	case "traceidratio":
		if ratio, err := strconv.ParseFloat(cmp.Or(argument, "1"), 64); err != nil || ratio < 0 || ratio > 1 || math.IsNaN(ratio) {
			return fmt.Errorf("OTEL_TRACES_SAMPLER_ARG is %q: want a number from 0 to 1, such as 0.01", argument)
		}
	default:
		if name != "" {
			return fmt.Errorf("OTEL_TRACES_SAMPLER is %q: want always_on, always_off or traceidratio, with or without parentbased_ before it", name)
		}
	}
	return nil
}

func isHTTPURL(text string) bool {
	parsed, err := url.Parse(text)
	return err == nil && (parsed.Scheme == "http" || parsed.Scheme == "https") && parsed.Host != ""
}

func isHostPort(text string) bool {
	parsed, err := url.Parse("//" + text)
	return err == nil && parsed.Host == text && parsed.Hostname() != "" && parsed.Port() != ""
}

// isGRPCTarget knows the forms of gRPC's own names that reach a collector.
func isGRPCTarget(text string) bool {
	return isHostPort(text) || strings.HasPrefix(text, "dns:/") || strings.HasPrefix(text, "unix:/")
}

// newExporter connects to nothing yet.
func newExporter(protocol, endpoint string) (sdk.SpanExporter, error) {
	switch {
	case protocol == "http/json":
		return otlptracehttp.New(context.Background(), otlptracehttp.WithEncoding(otlptracehttp.EncodingJSON))
	case protocol != "grpc":
		return otlptracehttp.New(context.Background())
	case isHostPort(endpoint): // the SDK reads the variable as a URL, which an address such as 10.0.0.1:4317 is not
		return otlptracegrpc.New(context.Background(), otlptracegrpc.WithEndpoint(endpoint))
	}
	return otlptracegrpc.New(context.Background())
}
