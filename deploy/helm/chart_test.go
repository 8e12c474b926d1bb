package helm_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/config"
	"github.com/herdgate/herdgate/test/rig"
)

const minimal = "config: {origin: 'http://shop:8000'}\n"

// environment is the container's, with the ConfigMap written to a file. secrets are by "name/key".
func environment(t *testing.T, m manifest, secrets map[string]string) (variables []string) {
	t.Helper()
	c, root := m.container(), t.TempDir()
	mount := filepath.Join(root, c.VolumeMounts[0].MountPath)
	if err := os.MkdirAll(mount, 0o755); err != nil {
		t.Fatal(err)
	}
	for name, content := range m["ConfigMap/shop-herdgate"].Data {
		if err := os.WriteFile(filepath.Join(mount, name), []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, variable := range c.Env {
		value := variable.Value
		if secret := variable.ValueFrom.SecretKeyRef; secret.Name != "" {
			value = secrets[secret.Name+"/"+secret.Key]
		} else if strings.HasPrefix(value, "/") {
			value = root + value
		}
		variables = append(variables, variable.Name+"="+value)
	}
	return variables
}

func settings(t *testing.T, m manifest) config.Settings {
	t.Helper()
	s, warnings, err := config.Load(nil, environment(t, m, nil))
	if err != nil || len(warnings) > 0 {
		t.Fatal(err, warnings)
	}
	return s
}

func TestHelmLintPasses(t *testing.T) {
	if _, err := helm(t, image+minimal, "lint", "--strict"); err != nil {
		t.Error(err)
	}
}

func TestBadValuesNameTheCause(t *testing.T) {
	for values, want := range map[string]string{
		image:   "config.origin is not set",
		minimal: "no image is published",
		image + "config: {origin: a, admin-token: x}":                    "set secrets.adminToken.name",
		image + "config: {origin: a, redis-url: 'redis://:x@r'}":         "set secrets.redisURL.name",
		image + "config: {origin: a, redis-url: 'redis://r?password=x'}": "set secrets.redisURL.name",
		image + "config: {origin: a, admin-listen: off}":                 "config.admin-listen is set by the chart",
		image + "config: {origin: a, memory-size: lots}":                 `config.memory-size has "lots"`,
		image + "config: {origin: a, drain-delay: soon}":                 `config.drain-delay has "soon"`,
		image + minimal + "adminService: {enabled: true}":                "needs secrets.adminToken.name",
		image + minimal + "resources: {limits: {memory: 256Mi}}":         "want at least 448Mi",
		image + minimal + "env: [{name: HERDGATE_MEMORY_SIZE}]":          "env has HERDGATE_MEMORY_SIZE",
		image + "config: {origin: a, memroy-size: 1GiB}":                 "memroy-size",
		image + minimal + "replicaCount: 3":                              "replicaCount",
	} {
		if _, err := helm(t, values, "template", "shop"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", values, err, want)
		}
	}
}

func TestTheMemoryLimitFollowsTheSizeThatHerdgateReads(t *testing.T) {
	for _, size := range []string{"256MiB", "1g", "1.5 GB", "300000000", "null"} {
		m := render(t, "config: {origin: a, memory-size: "+size+"}")
		s, resources := settings(t, m), m.container().Resources
		want := fmt.Sprintf("%dMi", (s.MemorySize*3/2+2*s.MaxObjectSize+1<<20-1)>>20+96)
		if resources.Limits["memory"] != want || resources.Requests["memory"] != want {
			t.Errorf("memory-size %s: got %+v, want %s", size, resources, want)
		}
	}
}

func TestTheMemoryLimitIsNeverBelowTheRequest(t *testing.T) {
	if got := render(t, minimal+"resources: {requests: {memory: 2Gi}}").container().Resources.Limits["memory"]; got != "2Gi" {
		t.Errorf("the limit is %s", got)
	}
}

func TestADiskTierRequestsItsStorage(t *testing.T) {
	for values, want := range map[string]string{
		minimal:                              "",
		"config: {origin: a, disk-path: /c}": "11328Mi",
		"config: {origin: a, disk-path: /c, disk-size: 1000MiB}":                               "1164Mi",
		"config: {origin: a, disk-path: /c}\nresources: {requests: {ephemeral-storage: 20Gi}}": "20Gi",
	} {
		if got := render(t, values).container().Resources.Requests["ephemeral-storage"]; got != want {
			t.Errorf("%s: got %q, want %q", values, got, want)
		}
	}
	_, err := helm(t, image+"config: {origin: a, disk-path: /c}\nresources: {limits: {ephemeral-storage: 10Gi}}", "template", "shop")
	if err == nil || !strings.Contains(err.Error(), "want at least 11328Mi") {
		t.Errorf("with a limit at which the pod would be evicted: %v", err)
	}
}

func TestAPlainPortLeadsToThePlainListener(t *testing.T) {
	m := render(t, minimal+"secrets: {tls: {name: s}}\nservice: {plainPort: 80}")
	service, pod := m["Service/shop-herdgate"].Spec.Ports, m.container().Ports
	if len(service) != 2 || service[1].Port != 80 || service[1].TargetPort != pod[1].Name ||
		!slices.Contains(environment(t, m, nil), fmt.Sprint("HERDGATE_PLAIN_LISTEN=:", pod[1].ContainerPort)) {
		t.Errorf("the Service has %+v, and the pod %+v", service, pod)
	}
	if _, err := helm(t, image+minimal+"service: {plainPort: 80}", "template", "shop"); err == nil || !strings.Contains(err.Error(), "needs secrets.tls.name") {
		t.Errorf("without TLS: %v", err)
	}
}

func TestTheGracePeriodOutlastsTheDrain(t *testing.T) {
	for _, delay := range []string{"5s", "0", "45", "1m30s", "1500ms", "null"} {
		m := render(t, "config: {origin: a, drain-delay: "+delay+"}")
		spare := time.Duration(m.deployment().Spec.Template.Spec.GracePeriod)*time.Second - settings(t, m).DrainDelay
		if spare < 30*time.Second || spare >= 31*time.Second {
			t.Errorf("drain-delay %s leaves %s", delay, spare)
		}
	}
}

func TestAnUnquotedOffKeepsItsMeaning(t *testing.T) {
	s := settings(t, render(t, "config: {origin: a, coalesce: off, compress: on, routes: [{coalesce: off, match: {path: /a}}, {cache: off}]}"))
	if s.Coalesce != "off" || len(s.Compress) == 0 || s.Routes[1].Settings.Cache {
		t.Errorf("got %+v", s)
	}
}

func TestAChangedSettingReplacesThePods(t *testing.T) {
	checksum := func(values string) string {
		return render(t, values).deployment().Spec.Template.Metadata.Annotations["checksum/config"]
	}
	if before := checksum(minimal); before == checksum("config: {origin: other}") || before != checksum(minimal+"replicas: 3") {
		t.Error("want the checksum to change with config, and only with it")
	}
}

func TestThereAreSeveralReplicasOnlyWithRedisOrOnRequest(t *testing.T) {
	for values, want := range map[string]int{"": 1, "secrets: {redisURL: {name: r}}": 2, "replicas: 3": 3, "replicas: 0": 0} {
		if got := render(t, minimal+values).deployment().Spec.Replicas; got != want {
			t.Errorf("%q: got %d, want %d", values, got, want)
		}
	}
}

func TestTheDisruptionBudgetSelectsThePods(t *testing.T) {
	m := render(t, minimal)
	selector, labels := m["PodDisruptionBudget/shop-herdgate"].Spec.Selector.MatchLabels, m.deployment().Spec.Template.Metadata.Labels
	if len(selector) == 0 {
		t.Fatal("there is no budget")
	}
	for name, value := range selector {
		if labels[name] != value {
			t.Errorf("the pods lack %s=%s", name, value)
		}
	}
}

func TestALoadBalancerNeverGetsTheAdminPort(t *testing.T) {
	m := render(t, minimal+"service: {type: LoadBalancer}\nadminService: {enabled: true}\nsecrets: {adminToken: {name: s}}")
	if public := m["Service/shop-herdgate"].Spec; len(public.Ports) != 1 || public.Ports[0].TargetPort != "client" {
		t.Errorf("the public Service has %+v", public.Ports)
	}
	if kind := m["Service/shop-herdgate-admin"].Spec.Type; kind != "ClusterIP" {
		t.Errorf("the admin Service is a %q", kind)
	}
}

func TestThePodGetsNoVariablesForOtherServices(t *testing.T) {
	if links := render(t, minimal).deployment().Spec.Template.Spec.ServiceLinks; links == nil || *links {
		t.Error("want enableServiceLinks: false")
	}
}

func TestTheContainersPortsAreThoseThatHerdgateOpens(t *testing.T) {
	m := render(t, minimal)
	s, ports := settings(t, m), map[string]string{}
	for _, port := range m.container().Ports {
		ports[port.Name] = fmt.Sprintf(":%d", port.ContainerPort)
	}
	if ports["client"] != s.Listen || ports["admin"] != s.AdminListen {
		t.Errorf("the ports are %v, but herdgate listens on %s and %s", ports, s.Listen, s.AdminListen)
	}
}

func TestTheRenderedPodServesAnswersProbesAndDrains(t *testing.T) {
	rig.Need(t, "helm")
	stub := rig.TestStub(t, "-latency", "0")
	m := render(t, "config: {origin: '"+stub.URL+"', drain-delay: 1m}\nsecrets: {adminToken: {name: s}, redisURL: {name: s}}")
	variables := environment(t, m, map[string]string{"s/admin-token": "secret", "s/redis-url": rig.RedisURL(t)})
	addresses := map[string]string{}
	for _, port := range []string{"client", "admin"} {
		var err error
		if addresses[port], err = rig.FreeAddress(); err != nil {
			t.Fatal(err)
		}
	}
	process, err := rig.Start(rig.Binary(t, "."), []string{"--listen", addresses["client"], "--admin-listen", addresses["admin"]}, variables)
	if err != nil {
		t.Fatal(err)
	}
	rig.Own(t, process)
	// A kubelet sends no token, and the pod's address as Host.
	status := func(port, path string) int {
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+addresses[port]+path, nil)
		request.Host = "10.0.0.7:9180"
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return 0
		}
		_ = response.Body.Close()
		return response.StatusCode
	}
	probed := func(p probe) int { return status(p.HTTPGet.Port, p.HTTPGet.Path) }
	c := m.container()

	rig.Eventually(t, "the probes to pass", func() bool {
		return probed(c.Startup) == 200 && probed(c.Liveness) == 200 && probed(c.Readiness) == 200
	})
	if got := status("admin", "/status"); got != http.StatusUnauthorized || !strings.Contains(process.Output(), "redis=true") {
		t.Errorf("want both secrets in force; /status without the token answers %d", got)
	}
	if err := process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	rig.Eventually(t, "readiness to fail", func() bool { return probed(c.Readiness) == http.StatusServiceUnavailable })
	if live, page := probed(c.Liveness), status("client", "/product/1"); live != 200 || page != 200 {
		t.Errorf("while draining, liveness answers %d and a page %d", live, page)
	}
}

func TestTheChartTakesTheKeysOfTheConfigurationFile(t *testing.T) {
	var file struct{ Properties map[string]json.RawMessage }
	var chart struct {
		Properties struct {
			Config struct {
				PropertyNames struct{ AnyOf [2]struct{ Enum []string } }
			}
		}
	}
	for path, schema := range map[string]any{"../../docs/herdgate.schema.json": &file, "herdgate/values.schema.json": &chart} {
		text, err := os.ReadFile(path)
		if err := errors.Join(err, json.Unmarshal(text, schema)); err != nil {
			t.Fatal(err)
		}
	}
	if got, want := chart.Properties.Config.PropertyNames.AnyOf[1].Enum, slices.Sorted(maps.Keys(file.Properties)); !slices.Equal(got, want) {
		t.Errorf("values.schema.json has\n%q, want\n%q", got, want)
	}
}

func TestTheServicesPortFollowsTLS(t *testing.T) {
	for values, want := range map[string]int{"": 80, "secrets: {tls: {name: a}}": 443, "service: {port: 8443}": 8443} {
		if got := render(t, minimal+values)["Service/shop-herdgate"].Spec.Ports[0].Port; got != want {
			t.Errorf("%q: got port %d, want %d", values, got, want)
		}
	}
}
