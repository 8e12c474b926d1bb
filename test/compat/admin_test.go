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

const metricsFile = "metrics.txt"

type adminRoute struct {
	method, target, body string
	fields               string // of the JSON answer
}

var releasedRoutes = map[string][]adminRoute{first: {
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
}, second: {
	{method: "GET", target: "/hot?limit=5", fields: "urls with_credentials other_spellings"},
	{method: "GET", target: "/advice", fields: "requests responses hit_rate expected_hit_rate suggestions notes file"},
}}

func TestReleasedAdminRoutesAnswer(t *testing.T) {
	t.Parallel()
	checkRoutes(t, rig.ReleasedCommit, rig.Binary(t, "."))
}

func checkRoutes(t *testing.T, release, binary string) {
	proxy := usedProxy(t, release, binary)
	for _, route := range upTo(release, releasedRoutes) {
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
	if release == first {
		return
	}
	// The log has no end, so only its header is read.
	log := must(client.Get(proxy.AdminURL + "/log?path=/plain&result=hit&status=200"))(t)
	if err := log.Body.Close(); err != nil || log.StatusCode != http.StatusOK {
		t.Errorf("GET /log: %d, %v", log.StatusCode, err)
	}
}

func TestReleasedMetricsKeepTheirNamesTypesAndLabels(t *testing.T) {
	t.Parallel()
	wantRecordedLines(t, metricsFile, metricLines(t, rig.ReleasedCommit, rig.Binary(t, ".")))
}

// usedProxy has answered a miss and a private page, because some series appear only at their first event.
func usedProxy(t *testing.T, release, binary string) *rig.Proxy {
	var args []string
	if release != first { // some series appear only with a disk tier or with compression
		args = []string{"--disk-path", t.TempDir(), "--compress", "on"}
	}
	proxy := startProxy(t, binary, startOrigin(t, 1), args...)
	call(t, http.MethodGet, proxy.URL+"/private", "")
	rig.Eventually(t, "a hit", func() bool {
		return strings.Contains(call(t, http.MethodGet, proxy.URL+"/plain", "").header.Get("Cache-Status"), "; hit")
	})
	return proxy
}

// metricLines has a line for each metric's type, and one for each value of each of its labels.
func metricLines(t *testing.T, release, binary string) (lines []string) {
	exposition := call(t, http.MethodGet, usedProxy(t, release, binary).AdminURL+"/metrics", "").body
	parser := expfmt.NewTextParser(model.UTF8Validation)
	for name, family := range must(parser.TextToMetricFamilies(strings.NewReader(exposition)))(t) {
		if !strings.HasPrefix(name, "herdgate_") {
			continue
		}
		lines = append(lines, name+" "+strings.ToLower(family.GetType().String()))
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				value := label.GetValue()
				if name == "herdgate_build_info" || strings.HasPrefix(value, "http://127.0.0.1:") {
					value = "*" // it differs from run to run
				}
				lines = append(lines, fmt.Sprintf("%s %s=%s", name, label.GetName(), value))
			}
		}
	}
	return lines
}

func wantRecordedLines(t *testing.T, name string, got []string) {
	t.Helper()
	for _, release := range rig.Releases {
		file := recording(release, name)
		for line := range strings.SplitSeq(strings.TrimSpace(string(must(os.ReadFile(file))(t))), "\n") {
			if !slices.Contains(got, line) {
				t.Errorf("%s has %q, and this checkout does not", file, line)
			}
		}
	}
}
