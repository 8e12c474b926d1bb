// Package trace checks herdgate's traces with the OpenTelemetry Collector's own OTLP
// receiver. It is a module of its own, so the product does not depend on the Collector.
package trace
