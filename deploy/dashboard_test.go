package deploy_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

const longestLoad = 90 * time.Second

// TestDashboardQueriesHaveData stands in for running Grafana: each query of the
// dashboard must give a value above zero from a Prometheus that scrapes a loaded
// fleet. A misspelt metric or label gives nothing.
func TestDashboardQueriesHaveData(t *testing.T) {
	prometheusPath := rig.Need(t, "prometheus")
	redis := rig.TestRedis(t)
	stub := rig.TestStub(t, "-latency", "20ms-60ms", "-body-size", "16384",
		"-cache-control", "max-age=1, stale-while-revalidate=1, stale-if-error=600")
	var fleet [2]*rig.Proxy
	disks := [...]string{t.TempDir(), t.TempDir()}
	for index := range fleet {
		fleet[index] = rig.TestProxy(t, "--origin", stub.URL, "--redis-url", redis.URL, "--public-host", "shop.example",
			"--audit", "600", "--origin-capacity", "16", "--origin-concurrency", "4", "--memory-size", "1MiB", "--max-object-size", "64KiB", "--disk-path", disks[index], "--disk-size", "1MiB")
	}
	// The second replica's disk fails: it can make no more files.
	if err := os.RemoveAll(disks[1]); err != nil {
		t.Fatal(err)
	}
	prometheus := startPrometheus(t, prometheusPath, map[string]string{
		"herdgate-1:9180": fleet[0].AdminURL, "herdgate-2:9180": fleet[1].AdminURL, "stub:8000": stub.URL,
	})

	wanted := dashboardQueries(t)
	wanted["the scrape of all three targets"] = "sum(up) == 3"
	// promtool tests the rules on made-up series, so it cannot see a misspelt name.
	for _, selector := range regexp.MustCompile(`herdgate_\w+(\{[^}]*\})?`).FindAllString(readFile(t, "prometheus/alerts.yml"), -1) {
		wanted["the alerts' "+selector] = "count(" + selector + ")"
	}

	ctx, stop := context.WithTimeout(t.Context(), longestLoad)
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	for client := range 16 {
		load.Go(func() { browse(ctx, fleet[client%len(fleet)], uint64(client)) })
	}
	load.Go(func() { flapOrigin(ctx, t, stub) })

	for len(wanted) > 0 && pause(ctx, 500*time.Millisecond) {
		maps.DeleteFunc(wanted, func(_, query string) bool { return prometheus.hasData(t, query) })
	}
	for name, query := range wanted {
		t.Errorf("no data for %s: %s", name, query)
	}
}

// A range query would leave a tile with the last value of a replica that has stopped reporting.
func TestTilesShowOnlyThePresent(t *testing.T) {
	for _, panel := range readPanels(t) {
		for _, target := range panel.Targets {
			if panel.Type == "stat" && (!target.Instant || target.Range) {
				t.Errorf("the tile %s needs an instant query", panel.Title)
			}
		}
	}
}

func TestDashboardUsesTheProvisionedDataSource(t *testing.T) {
	provisioned := readFile(t, "grafana/provisioning/datasources/prometheus.yml")
	for _, panel := range readPanels(t) {
		if !strings.Contains(provisioned, "uid: "+panel.Datasource.UID+"\n") {
			t.Errorf("%s uses the data source %q, which is not provisioned", panel.Title, panel.Datasource.UID)
		}
	}
}

type panel struct {
	Title, Type string
	Datasource  struct{ UID string }
	Targets     []struct {
		Expr, LegendFormat string
		Instant, Range     bool
	}
}

func readPanels(t *testing.T) []panel {
	t.Helper()
	var dashboard struct{ Panels []panel }
	if err := json.Unmarshal([]byte(readFile(t, "grafana/dashboards/herdgate.json")), &dashboard); err != nil {
		t.Fatal(err)
	}
	if len(dashboard.Panels) == 0 {
		t.Fatal("the dashboard has no panels")
	}
	return dashboard.Panels
}

// dashboardQueries returns the queries by name, with Grafana's variables filled in.
func dashboardQueries(t *testing.T) map[string]string {
	t.Helper()
	variables := strings.NewReplacer("$instance", ".+", "$__rate_interval", "5s")
	queries := map[string]string{}
	for index, panel := range readPanels(t) {
		if len(panel.Targets) == 0 {
			t.Errorf("%s has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			queries[fmt.Sprintf("panel %d, %s (%s)", index+1, panel.Title, target.LegendFormat)] = variables.Replace(target.Expr)
		}
	}
	return queries
}

// browse sends the mix of requests that the panels are there to show.
func browse(ctx context.Context, proxy *rig.Proxy, seed uint64) {
	random := rand.New(rand.NewPCG(seed, 0))
	for pause(ctx, 20*time.Millisecond) {
		method, target := http.MethodGet, proxy.URL+"/product/"
		switch draw := random.IntN(100); {
		case draw < 35: // hot
			target += strconv.Itoa(1 + random.IntN(2))
		case draw < 70: // asked for seldom enough to go stale
			target += strconv.Itoa(10 + random.IntN(100))
		case draw < 85: // cold: queues for the origin, and evicts
			target += strconv.Itoa(1000 + random.IntN(100_000))
		case draw < 94: // not in the catalog
			target += "99999999"
		case draw < 97:
			method, target = http.MethodPut, target+"1"
		default:
			method, target = http.MethodPost, proxy.AdminURL+"/purge?url=/product/2"
		}
		_, _ = fetch(ctx, method, target) // what the fleet makes of a failing origin is not judged here
	}
}

// flapOrigin has the origin fail now and then, for long enough to outlast stale-while-revalidate.
func flapOrigin(ctx context.Context, t *testing.T, stub *rig.Stub) {
	for phase := 0; pause(ctx, 3*time.Second); phase++ {
		if err := stub.Control("failure", []string{"503", "none"}[phase%2]); err != nil {
			t.Error(err)
		}
	}
}

// pause reports false if the context ends first.
func pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}

func fetch(ctx context.Context, method, target string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, target, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, body)
	}
	return body, err
}

type prometheusServer struct{ url string }

// startPrometheus runs the shipped configuration with a shorter interval, and
// with each target's address replaced by that of a URL.
func startPrometheus(t *testing.T, path string, targets map[string]string) prometheusServer {
	t.Helper()
	configuration := strings.ReplaceAll(readFile(t, "prometheus/prometheus.yml"), "interval: 5s", "interval: 500ms")
	if count := len(regexp.MustCompile(`:\d+"`).FindAllString(configuration, -1)); count != len(targets) {
		t.Fatalf("prometheus.yml has %d targets, want %d", count, len(targets))
	}
	for shipped, local := range targets {
		if !strings.Contains(configuration, shipped) {
			t.Fatalf("prometheus.yml does not scrape %s", shipped)
		}
		configuration = strings.ReplaceAll(configuration, shipped, strings.TrimPrefix(local, "http://"))
	}
	directory := t.TempDir()
	for name, content := range map[string]string{"prometheus.yml": configuration, "alerts.yml": readFile(t, "prometheus/alerts.yml")} {
		if err := os.WriteFile(filepath.Join(directory, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	address, err := rig.FreeAddress()
	if err != nil {
		t.Fatal(err)
	}
	process, err := rig.Start(path, []string{
		"--config.file=" + filepath.Join(directory, "prometheus.yml"),
		"--storage.tsdb.path=" + filepath.Join(directory, "data"),
		"--web.listen-address=" + address,
	}, nil)
	if err != nil {
		t.Fatal(err)
	}
	rig.Own(t, process)
	server := prometheusServer{url: "http://" + address}
	if err := process.Await(func() error {
		_, err := fetch(t.Context(), http.MethodGet, server.url+"/-/ready")
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return server
}

// hasData reports whether the query has had a finite value above zero in the last ten seconds.
func (p prometheusServer) hasData(t *testing.T, query string) bool {
	t.Helper()
	now := time.Now()
	body, err := fetch(t.Context(), http.MethodGet, p.url+"/api/v1/query_range?"+url.Values{
		"query": {"(" + query + ") > 0 < +Inf"},
		"start": {now.Add(-10 * time.Second).Format(time.RFC3339Nano)},
		"end":   {now.Format(time.RFC3339Nano)},
		"step":  {"500ms"},
	}.Encode())
	var answer struct {
		Data struct{ Result []json.RawMessage }
	}
	if err == nil {
		err = json.Unmarshal(body, &answer)
	}
	if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return len(answer.Data.Result) > 0
}
