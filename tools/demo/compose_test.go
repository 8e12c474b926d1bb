package main

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/herdgate/herdgate/test/rig"
)

// loadCompose checks compose.yaml with the loader that `docker compose` uses.
func loadCompose(t *testing.T, profiles ...string) types.Services {
	t.Helper()
	options, err := cli.NewProjectOptions([]string{"../../compose.yaml"}, cli.WithProfiles(profiles))
	if err != nil {
		t.Fatal(err)
	}
	project, err := options.LoadProject(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return project.Services
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestComposeIsPinnedLocalAndUnprivileged(t *testing.T) {
	services := loadCompose(t, "monitoring")
	pinned := regexp.MustCompile(`:v?\d+\.\d+`)
	for name, service := range services {
		if service.Build == nil && !pinned.MatchString(service.Image) {
			t.Errorf("%s: image %q has no version", name, service.Image)
		}
		if build := service.Build; build != nil {
			_, stage, _ := strings.Cut(readFile(t, filepath.Join(build.Context, build.Dockerfile)), " AS "+build.Target+"\n")
			stage, _, _ = strings.Cut(stage, "\nFROM ")
			if !regexp.MustCompile(`(?m)^USER [1-9]`).MatchString(stage) {
				t.Errorf("%s: the Dockerfile has no stage %q with a user other than root", name, build.Target)
			}
		}
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes port %s on %q", name, port.Published, port.HostIP)
			}
		}
		for _, volume := range service.Volumes {
			if _, err := os.Stat(volume.Source); err != nil || !volume.ReadOnly {
				t.Errorf("%s: mount of %s: read-only %t, %v", name, volume.Source, volume.ReadOnly, err)
			}
		}
	}
	if image := services["redis"].Image; !strings.HasPrefix(image, "redis:7.") {
		t.Errorf("Redis image = %q, want version 7", image)
	}
}

func TestMonitoringIsOptionalAndScrapesServicesThatExist(t *testing.T) {
	basic, monitored := loadCompose(t), loadCompose(t, "monitoring")
	for _, name := range []string{"prometheus", "grafana"} {
		if basic[name].Name != "" || monitored[name].Name != name {
			t.Fatalf("%s should run under the monitoring profile only", name)
		}
	}
	scraped := readFile(t, filepath.Join(monitored["prometheus"].Volumes[0].Source, "prometheus.yml"))
	for _, name := range []string{"herdgate-1", "herdgate-2"} {
		if target := name + *basic[name].Environment["HERDGATE_ADMIN_LISTEN"]; !strings.Contains(scraped, `"`+target+`"`) {
			t.Errorf("Prometheus does not scrape %s", target)
		}
	}
}

// TestComposeStackRunsAsProcesses gives real programs the arguments, variables
// and configuration of compose.yaml, with only the addresses changed.
func TestComposeStackRunsAsProcesses(t *testing.T) {
	haproxy := rig.Need(t, "haproxy")
	services := loadCompose(t)
	redis := rig.TestRedis(t, services["redis"].Command[1:]...)
	stub := rig.TestStub(t, append(services["stub"].Command, "-listen", freeAddress(t), "-cache-control", "max-age=600")...)

	balancerAddress := freeAddress(t)
	configuration := replace(t, readFile(t, services["balancer"].Volumes[0].Source), "bind :8080", "bind "+balancerAddress)
	var replicas []*rig.Proxy
	for _, name := range []string{"herdgate-1", "herdgate-2"} {
		environment := services[name].Environment
		listen, adminListen := freeAddress(t), freeAddress(t)
		_, adminPort, _ := net.SplitHostPort(adminListen)
		configuration = replace(t, configuration,
			name+*environment["HERDGATE_LISTEN"]+" port "+strings.TrimPrefix(*environment["HERDGATE_ADMIN_LISTEN"], ":"),
			listen+" port "+adminPort)
		replicas = append(replicas, rig.TestProxy(t, asFlags(environment.OverrideBy(types.NewMappingWithEquals([]string{
			"HERDGATE_LISTEN=" + listen,
			"HERDGATE_ADMIN_LISTEN=" + adminListen,
			"HERDGATE_ORIGIN=" + replace(t, *environment["HERDGATE_ORIGIN"], "http://stub:8000", stub.URL),
			"HERDGATE_REDIS_URL=" + replace(t, *environment["HERDGATE_REDIS_URL"], "redis:6379", redis.Address),
		})))...))
	}
	path := filepath.Join(t.TempDir(), "haproxy.cfg")
	if err := os.WriteFile(path, []byte(configuration), 0o600); err != nil {
		t.Fatal(err)
	}
	balancer, err := rig.Start(haproxy, []string{"-db", "-f", path}, nil)
	if err != nil {
		t.Fatal(err)
	}
	rig.Own(t, balancer)
	rig.Eventually(t, "the balancer", func() bool { return listening(balancerAddress) })

	url := "http://" + balancerAddress + "/product/42"
	rig.Eventually(t, "both replicas to serve", func() bool {
		cacheStatus(t, url)
		first, _ := replicas[0].Metric("herdgate_requests_total")
		second, _ := replicas[1].Metric("herdgate_requests_total")
		return first > 0 && second > 0
	})
	replicas[0].Kill()
	for range 4 {
		cacheStatus(t, url)
	}
	if calls, err := stub.Calls(42); calls != 1 || err != nil {
		t.Errorf("%d origin calls, %v; want 1", calls, err)
	}
}

func replace(t *testing.T, text, old, replacement string) string {
	t.Helper()
	if !strings.Contains(text, old) {
		t.Fatalf("no %q in:\n%s", old, text)
	}
	return strings.ReplaceAll(text, old, replacement)
}

// asFlags turns variables into flags, because an unknown flag stops the proxy.
func asFlags(environment types.MappingWithEquals) (flags []string) {
	for name, value := range environment.ToMapping() {
		flag := strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(name, "HERDGATE_"), "_", "-"))
		flags = append(flags, "--"+flag+"="+value)
	}
	return flags
}
