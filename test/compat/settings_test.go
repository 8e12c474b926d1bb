package compat

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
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

var releasedSettings = map[string][]setting{first: {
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
}, second: {
	{"config", "", "$config", "testdata/absent"},
	{"app", "", "wordpress mediawiki django nextjs", "abacus"},
	{"proxy-protocol", "false", "true off", "perhaps"},
	{"purge-from", "", "10.0.0.0/8,::1 192.0.2.1", "10.0.0.0/99"},
	{"purge-parameters", "", "_rsc,amp", "a=b&c"},
	{"disk-path", "", "$folder", "doc.go"},
	{"disk-size", "10GiB", "64MiB", "much"},
	{"slice-size", "0", "0 1MiB", "much"},
	{"origin-connection-age", "5m", "0 1m", "soon"},
	{"health-path", "", "/healthz", "no slash"},
	{"health-interval", "2s", "1s", "soon"},
	{"force-ttl", "0", "0 1h", "soon"},
	{"max-ttl", "0", "0 1d", "soon"},
	{"cache", "on", "on off true", "perhaps"},
	{"cookie-ignore", "", "tracking,_a* *", "a=b;c"},
	{"cookie-key", "", "currency,lang*", "a=b;c"},
	{"cookie-bypass", "", "session*", "a=b;c"},
	{"cookie-requests", "guard", "guard share bypass", "eat"},
	{"header-key", "", "X-Tenant,Authorization", "a=b;c"},
	{"compress", "off", "on off br,zstd,gzip", "lzma"},
	{"advisor", "on", "on off", "perhaps"},
}}

// The keys that a route and a named origin could have in a50e007's file.
const (
	routeKeys = `app origin public-host preserve-host purge-from purge-parameters max-object-size slice-size coalesce beta jitter wait-timeout
		on-wait-timeout origin-timeout default-ttl default-swr default-sie adaptive-ttl-max force-ttl max-ttl negative-ttl stale-if-unreachable keep cache
		cookie-ignore cookie-key cookie-bypass cookie-requests header-key set-cookie client-reload query-ignore query-sort write-mode compress`
	originKeys = `preserve-host coalesce beta jitter lease-ttl origin-timeout origin-concurrency origin-connection-age health-path health-interval origin-ca`
)

const mostGoodValues = 5

type command struct{ name, flags string }

var releasedCommands = map[string][]command{first: {
	{"purge", "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t all json prefix=/a soft tag=a url=/a"},
	{"warm", "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t concurrency=2 dry-run json listen=127.0.0.1:1 proxy=127.0.0.1:1 timeout=1s tls-cert=f"},
	{"explain", "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t json listen=127.0.0.1:1 no-fetch proxy=127.0.0.1:1 tls-cert=f"},
}, second: {
	{"purge", "config=f"},
	{"warm", "config=f"},
	{"explain", "config=f cookie=a=b header=A:b"},
	{"advise", "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t config=f json"},
	{"hot", "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t config=f json limit=5"},
	{"tail", "admin=127.0.0.1:1 admin-listen=127.0.0.1:1 admin-token=t config=f json path=/a* result=hit status=200"},
}}

func (s setting) variable() string {
	return "HERDGATE_" + strings.ToUpper(strings.ReplaceAll(s.flag, "-", "_"))
}

func TestReleasedSettingsAndCommandsWork(t *testing.T) {
	t.Parallel()
	checkSettings(t, rig.ReleasedCommit, rig.Binary(t, "."))
}

func checkSettings(t *testing.T, release, binary string) {
	settings := upTo(release, releasedSettings)
	t.Run("good values start the proxy", func(t *testing.T) {
		for round := range mostGoodValues {
			flags, variables, adminURL := goodSettings(t, settings, round)
			startAndKill(t, binary, flags, nil, adminURL)
			startAndKill(t, binary, nil, variables, adminURL)
		}
	})
	// An unknown variable only causes a warning. The refusal of a bad value shows that it is read.
	t.Run("a bad value of each variable is refused", func(t *testing.T) {
		_, variables, _ := goodSettings(t, settings, 0)
		for _, s := range settings {
			if output, status := run(t, binary, nil, append(variables, s.variable()+"="+s.bad)); status != 2 || !strings.Contains(output, s.variable()) {
				t.Errorf("%s=%q: exit status %d, want 2 and the variable's name: %s", s.variable(), s.bad, status, output)
			}
		}
	})
	t.Run("defaults are unchanged", func(t *testing.T) {
		help, _ := run(t, binary, []string{"--help"}, nil)
		for _, s := range settings {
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
		for _, command := range upTo(release, releasedCommands) {
			for flag := range strings.FieldsSeq(command.flags + " never-released") {
				if output, status := run(t, binary, []string{command.name, "--" + flag, "--help"}, nil); (status == 0) == (flag == "never-released") {
					t.Errorf("%s --%s --help: exit status %d: %s", command.name, flag, status, output)
				}
			}
		}
		if output, status := run(t, binary, []string{"--version"}, nil); status != 0 {
			t.Errorf("--version: exit status %d: %s", status, output)
		}
	})
}

func TestReleasedFileKeysAndFileCommandsWork(t *testing.T) {
	t.Parallel()
	checkFile(t, rig.Binary(t, "."))
}

// checkFile writes every setting at the top level, and in a route or an origin if it could stand there.
func checkFile(t *testing.T, binary string) {
	flags, _, _ := goodSettings(t, upTo(second, releasedSettings), 0)
	var top, route, origin string
	for _, flag := range flags {
		key, value, _ := strings.Cut(strings.TrimPrefix(flag, "--"), "=")
		line := fmt.Sprintf("%s: %q\n", key, value)
		if key != "config" {
			top += line
		}
		if slices.Contains(strings.Fields(routeKeys), key) {
			route += "    " + line
		}
		if slices.Contains(strings.Fields(originKeys), key) {
			origin += "    " + line
		}
	}
	file := writeFile(t, top+"origins:\n  api:\n    servers: [127.0.0.1:1, 'unix:/run/api.sock']\n"+origin+
		"routes:\n  - match: {host: [a.example, '*.b.example'], path: /shop/*}\n"+route+"    routes: [{match: {path: [/shop/a, /shop/b/*]}, origin: api}]\n")
	for _, args := range [][]string{
		{"config", "check", file}, {"config", "show", file}, {"config", "schema"}, {"completion", "bash"}, {"completion", "zsh"}, {"completion", "fish"},
	} {
		if output, status := run(t, binary, args, nil); status != 0 {
			t.Errorf("%s: exit status %d: %s", args, status, output)
		}
	}
}

func writeFile(t *testing.T, content string) (path string) {
	path = filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// goodSettings gives every setting one of its good values, both as a flag and as a variable.
func goodSettings(t *testing.T, settings []setting, round int) (flags, variables []string, adminURL string) {
	secure := httptest.NewTLSServer(http.NotFoundHandler())
	t.Cleanup(secure.Close)
	file := func(content []byte) string { return writeFile(t, string(content)) }
	key := must(x509.MarshalPKCS8PrivateKey(secure.TLS.Certificates[0].PrivateKey))(t)
	provided := map[string]string{
		"origin": secure.URL, "redis": rig.RedisURL(t), "list": file([]byte("/plain\n")),
		"config": writeFile(t, "keep: 2h"), "folder": t.TempDir(),
		"listen": must(rig.FreeAddress())(t), "admin": must(rig.FreeAddress())(t),
		"certificate": file(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})),
		"key":         file(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}
	for _, s := range settings {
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
