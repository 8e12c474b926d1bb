package compat

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/herdgate/herdgate/test/rig"
)

const metricsFile = "testdata/metrics.txt"

var releasedRoutes = []struct {
	method, target, body string
	fields               string // of the JSON answer
}{
	{method: "GET", target: "/healthz"},
	{method: "GET", target: "/readyz"},
	{method: "GET", target: "/metrics"},
	{method: "GET", target: "/"},
	{method: "GET", target: "/status"},
	{method: "GET", target: "/entries?url=/plain", fields: `key host_from explanation variants tier status size tags cache_control
		state source age_seconds lifetime_seconds logical_expiry expires stale_while_revalidate_until delta_seconds`},
	{method: "GET", target: "/entries?url=/private", fields: "refused reason status at"},
	{method: "PUT", target: "/entries?url=/put", body: "text", fields: "replicas confirmed"},
	{method: "POST", target: "/purge?url=/plain", fields: "replicas confirmed"},
	{method: "POST", target: "/purge?prefix=/plain&soft=true", fields: "replicas confirmed"},
	{method: "POST", target: "/purge?tag=every-page", fields: "replicas confirmed"},
	{method: "POST", target: "/purge?all=true", fields: "replicas confirmed"},
}

func TestReleasedAdminRoutesAnswer(t *testing.T) {
	t.Parallel()
	checkRoutes(t, rig.Binary(t, "."))
}

func checkRoutes(t *testing.T, binary string) {
	proxy := usedProxy(t, binary)
	for _, route := range releasedRoutes {
		got := call(t, route.method, proxy.AdminURL+route.target, route.body, "Cache-Control: max-age=60")
		if got.status != http.StatusOK {
			t.Errorf("%s %s: %d %s", route.method, route.target, got.status, got.body)
		}
		for field := range strings.FieldsSeq(route.fields) {
			if !strings.Contains(got.body, `"`+field+`":`) {
				t.Errorf("%s %s: no field %q in %s", route.method, route.target, field, got.body)
			}
		}
	}
}

func TestReleasedMetricsKeepTheirNamesTypesAndLabels(t *testing.T) {
	t.Parallel()
	wantRecordedLines(t, metricsFile, metricLines(t, rig.Binary(t, ".")))
}

// usedProxy has answered a miss and a private page, because some series appear only at their first event.
func usedProxy(t *testing.T, binary string) *rig.Proxy {
	proxy := startProxy(t, binary, startOrigin(t, 1))
	call(t, http.MethodGet, proxy.URL+"/private", "")
	rig.Eventually(t, "a hit", func() bool {
		return strings.Contains(call(t, http.MethodGet, proxy.URL+"/plain", "").header.Get("Cache-Status"), "; hit")
	})
	return proxy
}

// metricLines has a line for each metric's type, and one for each value of each of its labels.
func metricLines(t *testing.T, binary string) (lines []string) {
	exposition := call(t, http.MethodGet, usedProxy(t, binary).AdminURL+"/metrics", "").body
	parser := expfmt.NewTextParser(model.UTF8Validation)
	for name, family := range must(parser.TextToMetricFamilies(strings.NewReader(exposition)))(t) {
		if !strings.HasPrefix(name, "herdgate_") {
			continue
		}
		lines = append(lines, name+" "+strings.ToLower(family.GetType().String()))
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				value := label.GetValue()
				if name == "herdgate_build_info" {
					value = "*"
				}
				lines = append(lines, fmt.Sprintf("%s %s=%s", name, label.GetName(), value))
			}
		}
	}
	return lines
}

func wantRecordedLines(t *testing.T, file string, got []string) {
	t.Helper()
	for line := range strings.SplitSeq(strings.TrimSpace(string(must(os.ReadFile(file))(t))), "\n") {
		if !slices.Contains(got, line) {
			t.Errorf("%s has %q, and this checkout does not", file, line)
		}
	}
}
