// Package deploy_test checks the Prometheus and Grafana files in this directory.
package deploy_test

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func TestPromtoolAcceptsTheConfigurationAndTheAlertsFire(t *testing.T) {
	promtool := rig.Need(t, "promtool")
	for _, arguments := range [][]string{
		{"check", "config", "prometheus/prometheus.yml"},
		{"test", "rules", "prometheus/alerts.test.yml"},
	} {
		if output, err := exec.CommandContext(t.Context(), promtool, arguments...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", strings.Join(arguments, " "), err, output)
		}
	}
}

func TestEveryAlertHasARuleTestAndARunbookEntry(t *testing.T) {
	alerts := regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(readFile(t, "prometheus/alerts.yml"), -1)
	if len(alerts) == 0 {
		t.Fatal("found no alerts")
	}
	for _, path := range []string{"prometheus/alerts.test.yml", "../docs/monitoring.md"} {
		text := readFile(t, path)
		for _, alert := range alerts {
			if !strings.Contains(text, alert[1]) {
				t.Errorf("%s does not mention %s", path, alert[1])
			}
		}
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
