package tracing

import (
	"strings"
	"testing"
)

func TestVariablesChooseTheProtocol(t *testing.T) {
	const endpoint = "EXPORTER_OTLP_ENDPOINT=http://collector:4318 "
	for _, test := range []struct{ variables, protocol, err string }{
		{"", "", ""},
		{"SERVICE_NAME=cache EXPORTER_OTLP_METRICS_ENDPOINT=http://collector", "", ""},
		{endpoint, "http/protobuf", ""},
		{"TRACES_EXPORTER=OTLP", "http/protobuf", ""},
		{"EXPORTER_OTLP_TRACES_ENDPOINT=https://collector/v1/traces", "http/protobuf", ""},
		{endpoint + "EXPORTER_OTLP_PROTOCOL=http/json EXPORTER_OTLP_TRACES_PROTOCOL=grpc", "grpc", ""},
		{endpoint + "SDK_DISABLED=True", "", ""},
		{endpoint + "TRACES_EXPORTER=none", "", ""},
		{endpoint + "TRACES_EXPORTER=zipkin", "", "want otlp or none"},
		{endpoint + "EXPORTER_OTLP_PROTOCOL=http/json", "http/json", ""},
		{endpoint + "EXPORTER_OTLP_PROTOCOL=thrift", "", "want http/protobuf, http/json or grpc"},
		{"EXPORTER_OTLP_PROTOCOL=grpc EXPORTER_OTLP_ENDPOINT=collector:4317", "grpc", ""},
		{"EXPORTER_OTLP_PROTOCOL=grpc EXPORTER_OTLP_TRACES_ENDPOINT=[::1]:4317", "grpc", ""},
		{"EXPORTER_OTLP_PROTOCOL=grpc EXPORTER_OTLP_ENDPOINT=dns:///collector:4317", "grpc", ""},
		{"EXPORTER_OTLP_PROTOCOL=grpc EXPORTER_OTLP_ENDPOINT=collector:port", "", "host:port for grpc"},
		{endpoint + "TRACES_SAMPLER=parentbased_traceidratio TRACES_SAMPLER_ARG=0.01", "http/protobuf", ""},
		{endpoint + "TRACES_SAMPLER=always_on TRACES_SAMPLER_ARG=unused", "http/protobuf", ""},
		{endpoint + "TRACES_SAMPLER=traceidratio TRACES_SAMPLER_ARG=1%", "", "from 0 to 1"},
		{endpoint + "TRACES_SAMPLER=traceidratio TRACES_SAMPLER_ARG=10", "", "from 0 to 1"},
		{endpoint + "TRACES_SAMPLER=ratio", "", "OTEL_TRACES_SAMPLER is"},
		{"EXPORTER_OTLP_ENDPOINT=collector:4317", "", "starts with http://"},
	} {
		variables := map[string]string{}
		for variable := range strings.FieldsSeq(test.variables) {
			name, value, _ := strings.Cut(variable, "=")
			variables["OTEL_"+name] = value
		}
		protocol, err := chosenProtocol(func(name string) string { return variables[name] })
		if protocol != test.protocol || (err == nil) != (test.err == "") || err != nil && !strings.Contains(err.Error(), test.err) {
			t.Errorf("%s: got %q, %v", test.variables, protocol, err)
		}
	}
}
