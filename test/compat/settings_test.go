package compat

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

// setting is a released flag and its variable.
type setting struct {
	flag     string
	standard string // the default, as --help prints it
	good     string // values, separated by spaces; $NAME is something that the test provides
	bad      string
}

var releasedSettings = []setting{
	{"origin", "", "$origin", "ftp://origin.invalid"},
	{"listen", ":8080", "$listen", "127.0.0.1:port"},
	{"admin-listen", "127.0.0.1:9180", "$admin", "127.0.0.1:port"},
	{"admin-token", "", "a-long-enough-admin-token", "two\nlines"},
	{"redis-url", "", "$redis", "ftp://redis.invalid"},
	{"namespace", "", "shop:v1.a-b_c", "{braces}"},
	{"public-host", "", "shop.example shop.example:8443", "shop example/"},
	{"preserve-host", "false", "true no on 0", "perhaps"},
	{"trusted-proxies", "", "10.0.0.0/8,::1 192.0.2.1", "10.0.0.0/99"},
	{"memory-size", "256MiB", "64MiB 64Mi 64m 64MB 67108864", "much"},
	{"max-object-size", "16MiB", "1MiB", "much"},
	{"coalesce", "fleet", "fleet local OFF", "all"},
	{"beta", "1", "0 2.5", "-1"},
	{"jitter", "0.1", "0 1", "2"},
	{"lease-ttl", "3s", "500ms 90s 1h30m 7d 5", "soon"},
	{"wait-timeout", "30s", "10s", "soon"},
	{"on-wait-timeout", "fetch", "fetch fail", "shrug"},
	{"origin-timeout", "30s", "10s", "soon"},
	{"origin-concurrency", "0", "0 32", "-1"},
	{"default-ttl", "0", "1m", "soon"},
	{"default-swr", "0", "0 1m", "soon"},
	{"default-sie", "0", "0 1m", "soon"},
	{"adaptive-ttl-max", "0", "0 1h", "soon"},
	{"negative-ttl", "5s", "0 1m", "soon"},
	{"stale-if-unreachable", "10s", "0 1m", "soon"},
	{"keep", "1h", "0 1d", "soon"},
	{"set-cookie", "bypass", "bypass strip store", "eat"},
	{"client-reload", "ignore", "ignore honor", "perhaps"},
	{"query-ignore", "", "utm_*,gclid", "a=b&c"},
	{"query-sort", "false", "yes false 1 off", "perhaps"},
	{"write-mode", "aside", "aside through", "behind"},
	{"warm-file", "", "$list", "testdata/absent"},
	{"hit-lane", "true", "true false", "perhaps"},
	{"tls-cert", "", "$certificate", "testdata/absent"},
	{"tls-key", "", "$key", "testdata/absent"},
	{"origin-ca", "", "$certificate", "testdata/absent"},
	{"drain-delay", "2s", "0 1s", "soon"},
	{"log-level", "info", "debug info warn error", "loud"},
	{"log-format", "text", "text json", "xml"},
	{"access-log", "false", "true false", "perhaps"},
}

const mostGoodValues = 5

var releasedCommandFlags = map[string]string{
	"purge":   "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t all json prefix=/a soft tag=a url=/a",
	"warm":    "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t concurrency=2 dry-run json listen=127.0.0.1:1 proxy=127.0.0.1:1 timeout=1s tls-cert=f",
	"explain": "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t json listen=127.0.0.1:1 no-fetch proxy=127.0.0.1:1 tls-cert=f",
}

func (s setting) variable() string {
	return "HERDGATE_" + strings.ToUpper(strings.ReplaceAll(s.flag, "-", "_"))
}

func TestReleasedSettingsAndCommandsWork(t *testing.T) {
	t.Parallel()
	checkSettings(t, rig.Binary(t, "."))
}

func checkSettings(t *testing.T, binary string) {
	t.Run("good values start the proxy", func(t *testing.T) {
		for round := range mostGoodValues {
			flags, variables, adminURL := goodSettings(t, round)
			startAndKill(t, binary, flags, nil, adminURL)
			startAndKill(t, binary, nil, variables, adminURL)
		}
	})
	// An unknown variable only causes a warning. The refusal of a bad value shows that it is read.
	t.Run("a bad value of each variable is refused", func(t *testing.T) {
		_, variables, _ := goodSettings(t, 0)
		for _, s := range releasedSettings {
			if output, status := run(t, binary, nil, append(variables, s.variable()+"="+s.bad)); status != 2 || !strings.Contains(output, s.variable()) {
				t.Errorf("%s=%q: exit status %d, want 2 and the variable's name: %s", s.variable(), s.bad, status, output)
			}
		}
	})
	t.Run("defaults are unchanged", func(t *testing.T) {
		help, _ := run(t, binary, []string{"--help"}, nil)
		for _, s := range releasedSettings {
			want := s.variable()
			if s.standard != "" {
				want += ", default " + s.standard
			}
			if !regexp.MustCompile(`(?m)` + regexp.QuoteMeta(want) + `$`).MatchString(help) {
				t.Errorf("no line of --help ends in %q", want)
			}
		}
	})
	// Flags are read in order, so --help succeeds only if the flag before it is known.
	t.Run("commands take their flags", func(t *testing.T) {
		for command, flags := range releasedCommandFlags {
			for flag := range strings.FieldsSeq(flags + " never-released") {
				if output, status := run(t, binary, []string{command, "--" + flag, "--help"}, nil); (status == 0) == (flag == "never-released") {
					t.Errorf("%s --%s --help: exit status %d: %s", command, flag, status, output)
				}
			}
		}
		if output, status := run(t, binary, []string{"--version"}, nil); status != 0 {
			t.Errorf("--version: exit status %d: %s", status, output)
		}
	})
}

// goodSettings gives every setting one of its good values, both as a flag and as a variable.
func goodSettings(t *testing.T, round int) (flags, variables []string, adminURL string) {
	secure := httptest.NewTLSServer(http.NotFoundHandler())
	t.Cleanup(secure.Close)
	file := func(content []byte) string {
		path := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	key := must(x509.MarshalPKCS8PrivateKey(secure.TLS.Certificates[0].PrivateKey))(t)
	provided := map[string]string{
		"origin": secure.URL, "redis": rig.RedisURL(t), "list": file([]byte("/plain\n")),
		"listen": must(rig.FreeAddress())(t), "admin": must(rig.FreeAddress())(t),
		"certificate": file(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})),
		"key":         file(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}
	for _, s := range releasedSettings {
		values := strings.Fields(s.good)
		value := os.Expand(values[round%len(values)], func(name string) string { return provided[name] })
		flags = append(flags, "--"+s.flag+"="+value)
		variables = append(variables, s.variable()+"="+value)
	}
	return flags, variables, "http://" + provided["admin"]
}

func startAndKill(t *testing.T, binary string, args, variables []string, adminURL string) {
	t.Helper()
	process := must(rig.Start(binary, args, variables))(t)
	defer process.Kill()
	err := process.Await(func() error {
		response, err := client.Get(adminURL + "/healthz")
		if err != nil {
			return err
		}
		return response.Body.Close()
	})
	if err != nil {
		t.Error(err)
	}
}

// run returns what a command printed, and its exit status: -1 if it had to be killed.
func run(t *testing.T, binary string, args, variables []string) (output string, status int) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	command := exec.CommandContext(ctx, binary, args...)
	command.Env = append([]string{"GORACE=atexit_sleep_ms=0"}, variables...)
	printed, _ := command.CombinedOutput()
	return string(printed), command.ProcessState.ExitCode()
}
