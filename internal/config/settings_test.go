package config

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

func load(environ ...string) (Settings, error) {
	for i := range environ {
		environ[i] = prefix + environ[i]
	}
	s, _, err := Load(nil, append([]string{"HERDGATE_ORIGIN=origin:8000"}, environ...))
	return withoutSources(s), err
}

func TestDefaults(t *testing.T) {
	got, err := load()
	want := Settings{
		Origin: &url.URL{Scheme: "http", Host: "origin:8000"}, Listen: ":8080", AdminListen: "127.0.0.1:9180",
		MemorySize: 256 << 20, DiskSize: 10 << 30, MaxObjectSize: 16 << 20, Coalesce: "fleet", Beta: 1, Jitter: 0.1,
		LeaseTTL: 3 * time.Second, WaitTimeout: 30 * time.Second, OnWaitTimeout: "fetch", OriginTimeout: 30 * time.Second,
		NegativeTTL: 5 * time.Second, StaleIfUnreachable: 10 * time.Second, Keep: time.Hour,
		SetCookie: "bypass", ClientReload: "ignore", WriteMode: "aside", HitLane: true, DrainDelay: 2 * time.Second,
		LogLevel: slog.LevelInfo, LogFormat: "text", OriginConnectionAge: 5 * time.Minute, Cache: true, CookieRequests: "guard",
		HealthInterval: 2 * time.Second, Advisor: true, ProxyProtocolMode: "false", OriginConnectTimeout: 5 * time.Second,
		HealthTimeout: 5 * time.Second, Priority: "normal", QueueTimeout: 5 * time.Second, TokenRequests: "key", ESI: "off",
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v, %v\nwant %+v", got, err, want)
	}
}

func TestSpellings(t *testing.T) {
	for _, test := range []struct{ entry, field, want string }{
		{"ORIGIN=HTTPS://Shop.Example/Base/", "Origin", "https://shop.example/Base"},
		{"ORIGIN=[::1]:8000", "Origin", "http://[::1]:8000"},
		{`ORIGIN="http://app_1"`, "Origin", "http://app_1"},
		{"LISTEN=80", "Listen", ":80"},
		{"LISTEN=", "Listen", ":8080"},
		{"ADMIN_LISTEN=9000", "AdminListen", "127.0.0.1:9000"},
		{"ADMIN_LISTEN=OFF", "AdminListen", ""},
		{"ADMIN_TOKEN=S3$cret\n", "AdminToken", "S3$cret"},
		{"REDIS_URL=REDISS://:Pw@cache", "RedisURL", "rediss://:Pw@cache"},
		{"PUBLIC_HOST=Shop.Example:8443", "PublicHost", "shop.example:8443"},
		{"TRUSTED_PROXIES=10.1.2.3/8, ::1 ::ffff:192.0.2.1", "TrustedProxies", "[10.0.0.0/8 ::1/128 192.0.2.1/32]"},
		{"MEMORY_SIZE=256MB", "MemorySize", "256000000"},
		{"MEMORY_SIZE=256m", "MemorySize", "268435456"},
		{"MEMORY_SIZE=1.5 GiB", "MemorySize", "1610612736"},
		{"MEMORY_SIZE=512Mi", "MemorySize", "536870912"},
		{"MAX_OBJECT_SIZE=1000", "MaxObjectSize", "1000"},
		{"KEEP=90", "Keep", "1m30s"},
		{"KEEP=0.5", "Keep", "500ms"},
		{"KEEP=1H30M", "Keep", "1h30m0s"},
		{"KEEP=7d", "Keep", "168h0m0s"},
		{"NEGATIVE_TTL=0", "NegativeTTL", "0s"},
		{"COALESCE=Local\r", "Coalesce", "local"},
		{"HIT_LANE=Off", "HitLane", "false"},
		{"QUERY_SORT=YES", "QuerySort", "true"},
		{"QUERY_IGNORE=utm_*, gclid,", "QueryIgnore", "[utm_* gclid]"},
		{"LOG_LEVEL=Warning", "LogLevel", "WARN"},
		{"ORIGIN_CAPACITY=Auto", "OriginCapacity", "-1"},
		{"ORIGIN_CAPACITY=40", "OriginCapacity", "40"},
		{"PROXY_PROTOCOL=On", "ProxyProtocolMode", "true"},
		{"PROXY_PROTOCOL=Require", "ProxyProtocolMode", "require"},
		{"PROXY_PROTOCOL=require", "ProxyProtocol", "true"},
		{"STATUS_TTL=301=1h, 404=10,301=2h", "StatusTTL", "map[301:2h0m0s 404:10s]"},
		{"BROWSER_TTL=0", "BrowserTTL", "0s"},
		{"BETA=0", "Beta", "0"},
		{"ORIGIN_CONCURRENCY=032", "OriginConcurrency", "32"},
	} {
		s, err := load("TRUSTED_PROXIES=10.0.0.1", test.entry)
		if got := fmt.Sprint(reflect.ValueOf(s).FieldByName(test.field)); err != nil || got != test.want {
			t.Errorf("%q: got %s, %v; want %s", test.entry, got, err, test.want)
		}
	}
}

func TestBadValueNamesSettingValueAndWhatIsAllowed(t *testing.T) {
	for entry, allowed := range map[string]string{
		"ORIGIN=ftp://files": "http(s)://", "ORIGIN=http:/app": "http(s)://", "ORIGIN=http://app?x=1": "query",
		"ORIGIN=app:99999": "port", "ORIGIN=:8000": "host", "LISTEN=localhost": "host:port", "LISTEN=http://a:80": "host:port",
		"ADMIN_LISTEN=127.0.0.1:8080": "another port", "NAMESPACE={a}": "letters", "PUBLIC_HOST=https://a.example": "without scheme",
		"TRUSTED_PROXIES=10.0.0.0/33": "CIDRs", "MEMORY_SIZE=1,5GB": "16MiB", "MEMORY_SIZE=-1": "16MiB",
		"MEMORY_SIZE=99999999999t": "16MiB", "MEMORY_SIZE=256": "unit", "MEMORY_SIZE=0": "HERDGATE_REDIS_URL",
		"MAX_OBJECT_SIZE=0": "at least 1B", "COALESCE=all": "fleet, local or off", "BETA=NaN": "number", "JITTER=10": "at most 1",
		"LEASE_TTL=0": "at least 50ms", "KEEP=-1s": "not negative", "KEEP=999999d": "3650d", "KEEP=1\n2": "duration",
		"ORIGIN_CONCURRENCY=1.5": "whole number", "ORIGIN_CONCURRENCY=99999999999999999999": "at most", "HIT_LANE=maybe": "true or false",
		"ADAPTIVE_TTL_MAX=1m": "HERDGATE_DEFAULT_TTL", "QUERY_IGNORE=a&b": "commas", "WARM_FILE=absent.txt": "no such file",
		"ORIGIN_CAPACITY=-1": "auto", "STATUS_TTL=301 1h": `"301=1h"`, "STATUS_TTL=304=1h": "other than", "LOG_LEVEL=info+2": "debug",
		"WARM_FILE=.": "not a regular file", "ORIGIN_CA=settings.go": "PEM certificate",
	} {
		name, value, _ := strings.Cut(entry, "=")
		_, err := load(entry)
		for _, part := range []string{prefix + name, fmt.Sprintf("%q", value), allowed} {
			if err == nil || !strings.Contains(err.Error(), part) || strings.Contains(err.Error(), "\n") {
				t.Errorf("%q: got %v, want one line with %q", entry, err, part)
			}
		}
	}
}

func TestSettingsThatNeedEachOther(t *testing.T) {
	server := httptest.NewTLSServer(nil)
	server.Close()
	keyBytes, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	write := func(kind string, content []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	certificate, key := write("CERTIFICATE", server.Certificate().Raw), write("PRIVATE KEY", keyBytes)
	for _, test := range []struct {
		environ []string
		want    string
	}{
		{[]string{"MEMORY_SIZE=0", "REDIS_URL=redis://cache"}, "<nil>"},
		{[]string{"DEFAULT_TTL=10", "ADAPTIVE_TTL_MAX=1m"}, "<nil>"},
		{[]string{"DEFAULT_TTL=60", "ADAPTIVE_TTL_MAX=1m"}, "now 1m0s"},
		{[]string{"LISTEN=127.0.0.1:0", "ADMIN_LISTEN=127.0.0.1:0"}, "<nil>"},
		{[]string{"TLS_CERT=" + certificate, "TLS_KEY=" + key, "ORIGIN_CA=" + certificate}, "<nil>"},
		{[]string{"TLS_CERT=" + certificate}, "HERDGATE_TLS_KEY (--tls-key) is not set"},
		{[]string{"TLS_KEY=" + key}, "HERDGATE_TLS_CERT (--tls-cert) is not set"},
		{[]string{"TLS_CERT=" + key, "TLS_KEY=" + certificate}, "want a PEM certificate"},
		{[]string{"ORIGIN="}, "HERDGATE_ORIGIN (--origin) is not set"},
	} {
		if _, err := load(test.environ...); !strings.Contains(fmt.Sprint(err), test.want) {
			t.Errorf("%v: got %v, want %s", test.environ, err, test.want)
		}
	}
}

func TestFlagsWinOverVariables(t *testing.T) {
	s, _, err := Load(
		strings.Fields("--origin a:1 --lease-ttl=5 --query-sort -keep 1m --hit-lane false --redis-url= --access-log"),
		[]string{"HERDGATE_ORIGIN=b:2", "HERDGATE_LEASE_TTL=nonsense", "HERDGATE_REDIS_URL=redis://cache", "HERDGATE_BETA=2"})
	if err != nil || s.Origin.Host != "a:1" || s.LeaseTTL != 5*time.Second || !s.QuerySort || s.Keep != time.Minute ||
		s.HitLane || s.RedisURL != "" || !s.AccessLog || s.Beta != 2 {
		t.Fatalf("got %+v, %v", s, err)
	}
}

func TestBadArguments(t *testing.T) {
	for args, want := range map[string]string{
		"--orgin a:1":           "did you mean --origin?",
		"--redis x":             "did you mean --redis-url?",
		"--origin --listen :80": "--origin has no value",
		"--origin a:1 --beta x": `--beta (HERDGATE_BETA) is "x"`,
		"prge /a":               `unexpected argument "prge"`,
	} {
		if _, _, err := Load(strings.Fields(args), nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", args, err, want)
		}
	}
	for argument, want := range map[string]error{"-h": ErrHelp, "--help": ErrHelp, "help": ErrHelp, "--version": ErrVersion} {
		if _, _, err := Load([]string{argument}, []string{"HERDGATE_BETA=x"}); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", argument, err, want)
		}
	}
}

func TestSecretsStayOutOfErrors(t *testing.T) {
	for _, args := range [][]string{
		{"--redis-url", "http://:hunter2@cache"}, {"--redis-url", "cache:6379,hunter2"}, {"--redis=redis://:hunter2@cache"},
		{"redis://:hunter2@cache"}, {"--origin", "redis://cache?password=hunter2"}, {"--origin", "http://user:hunter2@app"},
		{"--admin-token", "hunter2\x01"}, {"--admin-token", "my", "hunter2"}, {"--admin-tokn=hunter2"}, {"--admin-token hunter2"},
		{"--tls-cert", "settings.go", "--tls-key", "BEGIN PRIVATE KEY hunter2"},
	} {
		if _, _, err := Load(args, []string{"HERDGATE_ORIGIN=a:1"}); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", args, err)
		}
	}
}

func TestUnknownVariablesGetTheNearestName(t *testing.T) {
	_, warnings, _ := Load(nil, []string{
		"HERDGATE_ORIGN=a:1", "HERDGATE_REDIS=redis://:hunter2@cache", "herdgate_keep=1", "PATH=/bin", "HERDGATE_TEST_STRICT=1",
		"HERDGATE_SERVICE_HOST=10.0.0.1", "HERDGATE_PORT=tcp://10.0.0.1:80", "HERDGATE_ADMIN_PORT_9180_TCP_PROTO=tcp",
	})
	want := []string{
		"HERDGATE_ORIGN is not a setting and is ignored; did you mean HERDGATE_ORIGIN?",
		"HERDGATE_REDIS is not a setting and is ignored; did you mean HERDGATE_REDIS_URL?",
		"herdgate_keep is not a setting and is ignored; did you mean HERDGATE_KEEP?",
	}
	if !reflect.DeepEqual(warnings, want) {
		t.Fatalf("got %q", warnings)
	}
}

func TestLoadOnlyIgnoresOtherSettings(t *testing.T) {
	s, _, err := LoadOnly([]string{"HERDGATE_LISTEN=81", "HERDGATE_BETA=x"}, "LISTEN")
	if err != nil || s.Listen != ":81" {
		t.Fatalf("got %q, %v", s.Listen, err)
	}
}

func TestHelpAndManualNameEverySettingAndDefault(t *testing.T) {
	manual, err := os.ReadFile("../../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, setting := range declarations {
		if !strings.Contains(Usage(), setting.flag()+" ") || !strings.Contains(Usage(), setting.variable()) || setting.help == "" {
			t.Errorf("--help lacks %s", setting.name)
		}
		row := "| `" + setting.name + "` | none |"
		if setting.defaultValue != "" {
			row = "| `" + setting.name + "` | `" + setting.defaultValue + "` |"
		}
		row += map[bool]string{true: " R"}[setting.allowedIn(inRoute)] + map[bool]string{true: " O"}[setting.allowedIn(inOrigin)] + " |"
		if !strings.Contains(string(manual), row) {
			t.Errorf("docs/settings.md lacks the row %s", row)
		}
	}
	if rows := strings.Count(string(manual), "\n| `"); rows != len(declarations) {
		t.Errorf("docs/settings.md has %d settings, want %d", rows, len(declarations))
	}
}
