package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "herdgate.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// loadText leaves the file's name out of the settings, so that those of two files can be compared.
func loadText(t *testing.T, text string, args ...string) Settings {
	t.Helper()
	s, _, err := Load(append(args, "--config", writeFile(t, text)), nil)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return withoutSources(s.withFixedSettingsOf(withoutConfig(s)))
}

// withoutSources drops the record of where each value was written.
func withoutSources(s Settings) Settings {
	s.Written = nil
	for i := range s.Routes {
		s.Routes[i].Settings = withoutSources(s.Routes[i].Settings)
	}
	return s
}

func withoutConfig(s Settings) *Settings {
	s.Config = ""
	return &s
}

func want[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

var siteFile = string(must(os.ReadFile("testdata/site.yaml")))

func TestFileGivesRoutesTheirOrigins(t *testing.T) {
	s := loadText(t, siteFile)
	if s.Origin != nil || len(s.Routes) != 3 {
		t.Fatalf("origin %v and %d routes, want none and 3", s.Origin, len(s.Routes))
	}
	blog, prices, api := s.Routes[0], s.Routes[1], s.Routes[2]
	want(t, "the blog's match", blog.Match, Match{Hosts: []string{"blog.example.com"}})
	want(t, "the blog's origin", fmt.Sprint(blog.Settings.Servers, blog.Settings.HealthPath), "[http://10.0.0.5:8000 http://10.0.0.6:8000]/healthz")
	want(t, "the prices' paths", prices.Paths, []string{"/api/prices/*", "/api/stock/*"})
	want(t, "the prices' lifetime", prices.Settings.ForceTTL, 5*time.Second)
	want(t, "the API's socket", api.Settings.Origin.Path, "/run/api.sock")
	want(t, "the limits", []int{blog.Settings.OriginConcurrency, api.Settings.OriginConcurrency}, []int{0, 32})
	want(t, "cache", []bool{prices.Settings.Cache, api.Settings.Cache}, []bool{true, false})
}

func TestEverySettingButConfigMayStandInTheFile(t *testing.T) {
	var text strings.Builder
	for _, setting := range declarations[1:] {
		fmt.Fprintf(&text, "%s: %q\n", setting.key(), setting.defaultValue)
	}
	want(t, "a file of defaults", loadText(t, text.String(), "--origin", "origin:8000"), must(load()))
}

func TestFileAsPeopleSaveItReadsTheSame(t *testing.T) {
	replace := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(siteFile) }
	plain := loadText(t, siteFile)
	for name, text := range map[string]string{
		"byte-order mark":       "\ufeff" + siteFile,
		"CRLF":                  replace("\n", "\r\n"),
		"CR":                    replace("\n", "\r"),
		"UTF-16 little-endian":  must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(replace("\n", "\r\n"))),
		"UTF-16 big-endian":     must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(siteFile)),
		"Latin-1 in a comment":  "# caf\xe9\n" + siteFile,
		"tabs between lines":    replace("\n", "\t\n\t\n\t# note\n"),
		"tabs after colons":     replace(": ", ":\t"),
		"no-break spaces":       replace(" ", "\u00a0"),
		"no final newline":      strings.TrimSpace(siteFile),
		"document markers":      "---\n" + siteFile + "...\n---\n# nothing\n",
		"letter case":           replace("cache: off", "cache: Off", "wordpress", "WordPress", "blog.example.com", "Blog.Example.COM."),
		"another switch":        replace("cache: off", "cache: No"),
		"one value for a list":  replace("[10.0.0.0/24]", "10.0.0.0/24", `["unix:/run/api.sock"]`, "unix:/run/api.sock"),
		"a list in one value":   replace("[10.0.0.5:8000, 10.0.0.6:8000]", "10.0.0.5:8000, 10.0.0.6:8000"),
		"quoted and bare units": replace("32", `"32"`, "5s", "5"),
		"an encoded path":       replace("/api/stock", "/api/%73tock"),
		"anchors": "x-api: &api {origin: api, force-ttl: 0}\nx-paths: &paths [/api/prices/*]\n" +
			replace("    origin: api\n", "    <<: *api\n", "[/api/prices/*,", "[*paths,"),
	} {
		t.Run(name, func(t *testing.T) { want(t, "the file", loadText(t, text), plain) })
	}
}

func TestEmptyFileSetsNothing(t *testing.T) {
	for _, text := range []string{"", "\ufeff\r\n", "# origin: a:1\n", "---\n", "routes:\norigins:\n"} {
		want(t, fmt.Sprintf("%q", text), loadText(t, text, "--origin", "origin:8000"), must(load()))
	}
}

func TestFaultNamesLineKeyAndCause(t *testing.T) {
	const start = "origin: a:1\n"
	const route = start + "routes:\n  - cache: off\n"
	for text, message := range map[string]string{
		"":                                                          "line 1: the file has neither origin nor routes",
		"just words":                                                `line 1: the file must consist of "key: value" pairs`,
		"o\x00r\x00":                                                "line 1: this is not UTF-8 text",
		start + "defualt-ttl: 1":                                    `line 2: unknown key "defualt-ttl" at the top level; did you mean default-ttl?`,
		start + "HERDGATE_DEFAULT_TTL: 1":                           "did you mean default-ttl?",
		start + "route: []":                                         "did you mean routes?",
		start + "default-ttl: soon":                                 `line 2: default-ttl is "soon": want a duration`,
		start + "app: wordpres":                                     `did you mean "wordpress"?`,
		start + "config: other.yaml":                                "line 2: config cannot be set in the file",
		start + "keep: 1\nkeep: 2":                                  `line 3: "keep" is a duplicate key: it is already set on line 2`,
		start + "keep:":                                             "line 2: keep has no value",
		start + "keep: [1, 2]":                                      "line 2: keep is a list",
		start + "keep:1\nbeta: 1":                                   "line 2: want a space after the colon",
		start + "keep = 1\nbeta: 1":                                 `line 2: want "key: value"`,
		start + "memory-size: 256":                                  `line 2: memory-size is "256": want at least 16KiB`,
		start + "redis-url: redis://cache/first":                    "line 2: redis-url is",
		start + "warm-file: absent":                                 "line 2: warm-file is",
		start + "namespace: ${NAME}":                                "line 2: namespace holds ${...}",
		start + "namespace: !env NAME":                              "line 2: namespace starts with !",
		start + "cookie-key: “currency”":                            "line 2: cookie-key is in typographic quotes",
		start + "query-ignore: caf\xe9":                             "line 2: query-ignore is not UTF-8",
		start + "cookie-ignore: *\nkeep: 1":                         "line 2: a value that starts with * needs quotes",
		start + "cookie-bypass:\n- a\n- *_id":                       "line 4: a value that starts with * needs quotes",
		start + "cookie-bypass:\n- a\n- b;c":                        `line 4: cookie-bypass is "b;c"`,
		start + "listen: [::]:80":                                   "line 2: an IPv6 address",
		start + "cookie-key: [a, b\nkeep: 1":                        "line 2: not valid YAML",
		start + "---\nkeep: 1":                                      "line 3: a second YAML document",
		start + "routes:\n\t- cache: off":                           "line 3: the line is indented with a tab",
		start + "routes: &r\n- routes: *r":                          "an alias that contains itself",
		start + "routes:\n- /api/*":                                 "line 3: a route must consist of",
		route + "    keep: 1\n   beta: 1":                           "line 5: not valid YAML",
		route + "    listen: :80":                                   "line 4: listen cannot be set in a route: it belongs at the top level",
		route + "    path: /a":                                      "line 4: path cannot be set in a route: it belongs in a route's match",
		route + "    origin-ca: a":                                  "line 4: origin-ca cannot be set in a route: it belongs in an origin or at the top level",
		route + "    adaptive-ttl-max: 1h":                          `line 4: adaptive-ttl-max is "1h"`,
		route + "    match:":                                        "line 4: match has no value",
		route + "    match: {paths: /a}":                            "did you mean path?",
		route + "    match: {path:/a}":                              `line 4: want "key: value", with a colon and a space after "path"`,
		route + "    match: {path: []}":                             "line 4: path is empty",
		route + "    match: {path: api/*}":                          "starts with / or *",
		route + "    match: {path: ^/api}":                          "not a regular expression",
		route + "    match: {path: /api/.*}":                        "not a regular expression",
		route + `    match: {path: "/a?b=1"}`:                       "without query",
		route + `    match: {path: "/a, /b"}`:                       "want a list",
		route + "    match: {path: /a//b}":                          "doubled slash",
		route + "    match: {host: *.a.example}":                    "line 4: a value that starts with * needs quotes",
		route + "    match: {host: .a.example}":                     `did you mean "*.a.example"?`,
		route + `    match: {host: "a.example:80"}`:                 `did you mean "a.example"?`,
		"routes:\n- match: {path: /a}":                              "line 2: this route has no origin",
		"origins: {blog: {servers: a}}\norigin: blgo":               `line 2: origin is "blgo": want a name from origins, or an address with its scheme or port; did you mean blog?`,
		"origins: {blog: {servers: a}}\norigin: blog.":              "did you mean blog?",
		start + "origins:\n  b: a:1":                                "line 3: origin b has no servers",
		start + "origins:\n  b: {servers: []}":                      "line 3: origin b has no servers",
		start + "origins:\n  b: {server: a}":                        "did you mean servers?",
		start + "origins:\n  b.c: {servers: a}":                     `line 3: an origin is named "b.c"`,
		start + "origins:\n  b: {servers: [a, a/]}":                 "twice",
		start + "origins:\n  b: {servers: [a, c/base]}":             "the same base path",
		start + "origins:\n  b: {servers: [http//a]}":               `did you mean "http://a"?`,
		start + "origins:\n  b: {servers: a, cache: off}":           "line 3: cache cannot be set in an origin",
		start + "origins:\n  b: {servers: a, origin-ca: absent}":    "line 3: origin-ca is",
		start + "origins:\n  b: {servers: a, health-path: healthz}": `did you mean "/healthz"?`,
		start + "listen: unix:/run/a.sock\nproxy-protocol: on":      "line 3: proxy-protocol is \"on\": want 127.0.0.1",
	} {
		path := writeFile(t, text)
		if _, _, err := Load([]string{"--config", path}, nil); err == nil || !strings.HasPrefix(err.Error(), path+": line ") || !strings.Contains(err.Error(), message) {
			t.Errorf("%q: got %v, want %s", text, err, message)
		}
	}
}

func TestAllFaultsAreReportedEvenThoseThatAFlagHides(t *testing.T) {
	_, _, err := Load([]string{"--config", writeFile(t, "keep: x\norigin: a:1\nbetta: 1\n"), "--keep", "1"}, nil)
	lines := strings.Split(fmt.Sprint(err), "\n")
	if len(lines) != 2 || !strings.Contains(lines[0], "line 1: keep") || !strings.Contains(lines[1], "line 3: unknown key") {
		t.Errorf("got %v", err)
	}
}

func TestSecretsInTheFileStayOutOfErrors(t *testing.T) {
	for _, text := range []string{
		"admin-token: *hunter2", "admin-token: !hunter2", "admin-token: @hunter2", "{admin-token:hunter2}", "admin-token: [hunter2]",
		"{origin: a, redis-url: 'redis://:1/hunter2@a'}", "{origin: a, redis-url: 'redis://:1?hunter2@a'}",
		"admin-tokn: hunter2", "admin-token: é hunter2", "redis-url: redis//:hunter2@a", "origins: {a: {servers: 'u:hunter2@a'}}",
	} {
		if _, _, err := Load([]string{"--config", writeFile(t, text)}, nil); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestRouteThatIsNeverUsedGetsAWarning(t *testing.T) {
	for routes, warned := range map[string]bool{
		"[{match: {path: /a}}, {match: {path: /a, host: b}}]": true,
		"[{match: {path: /a/*}}, {match: {path: /a/b*}}]":     true,
		"[{match: {path: /a/b*}}, {match: {path: /a/*}}]":     false,
		"[{cache: on}, {match: {path: /a}}]":                  true,
		"[{match: {path: /a, host: b}}, {match: {path: /a}}]": false,
		"[{match: {path: /a}}, {match: {path: [/a, /b]}}]":    false,
	} {
		_, warnings, err := Load([]string{"--config", writeFile(t, "origin: a:1\nroutes: "+routes)}, nil)
		if err != nil || slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "never used") }) != warned {
			t.Errorf("%s: got %q, %v", routes, warnings, err)
		}
	}
}

func TestRelativePathsStartAtTheFile(t *testing.T) {
	path := writeFile(t, "origin: a:1\nwarm-file: herdgate.yaml\ndisk-path: cache")
	s, _, err := Load([]string{"--config", path}, nil)
	if err != nil || s.WarmFile != path || s.DiskPath != filepath.Join(filepath.Dir(path), "cache") {
		t.Errorf("got %q, %q, %v", s.WarmFile, s.DiskPath, err)
	}
}

func TestLoadOnlyFindsAddressesInAFileWithOtherMistakes(t *testing.T) {
	path := writeFile(t, "listen: 81\nadmin-listen: 82\nkeep: x\nroutes: [x]")
	s, _, err := LoadOnly([]string{"HERDGATE_CONFIG=" + path, "HERDGATE_ADMIN_LISTEN=83"}, "LISTEN", "ADMIN_LISTEN")
	if err != nil || s.Listen != ":81" || s.AdminListen != "127.0.0.1:83" {
		t.Errorf("got %q, %q, %v", s.Listen, s.AdminListen, err)
	}
}
