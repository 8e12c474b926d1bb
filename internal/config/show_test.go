package config

import (
	"fmt"
	"strings"
	"testing"
)

func show(t *testing.T, text string, args ...string) string {
	t.Helper()
	shown, _, err := Show(append(args, "--config", writeFile(t, text)), nil)
	if err != nil {
		t.Fatal(err)
	}
	return shown
}

const mixedFile = `
origin: a
app: django
cookie-ignore: ["*", "null", "1"]
namespace: "007"
origins: {a: {servers: [a/base, "https://[::1]:8443/base"], origin-timeout: 5}, b: {servers: b}}
routes:
  - {match: {host: ["*.example", "::1"], path: "*.css"}, origin: b, app: wordpress, origin-timeout: 30s, routes: [{cache: off}]}
  - {match: {path: "/caf%C3%A9/*"}, origin: "c:1", app: "", cookie-ignore: []}
  - {match: {path: /short}, origin-timeout: 30s}
`

// sameRules allows got more routes, since a shown route that keeps its app gets the preset's routes again.
func sameRules(t *testing.T, name string, got, wanted Settings) {
	t.Helper()
	if len(got.Routes) < len(wanted.Routes) {
		t.Fatalf("%s has %d routes, want %d", name, len(got.Routes), len(wanted.Routes))
	}
	for i, route := range wanted.Routes {
		want(t, name+"'s match", got.Routes[i].Match, route.Match)
		sameRules(t, name+" "+route.String(), got.Routes[i].Settings, route.Settings)
	}
	got.Routes, wanted.Routes = nil, nil
	want(t, name, got, wanted)
}

func TestShownFileMeansTheSame(t *testing.T) {
	texts := []string{siteFile, mixedFile}
	for _, app := range declared("APP").form.words {
		texts = append(texts, "origin: a:1\napp: "+app)
	}
	for _, text := range texts {
		sameRules(t, "the top level", loadText(t, show(t, text)), loadText(t, text))
	}
}

func TestShowExpandsThePresetAndNamesSources(t *testing.T) {
	shown := show(t, "origin: a:1\nkeep: 90m", "--app", "WordPress", "--query-sort")
	for _, line := range []string{"app: wordpress # --app\n", "keep: 90m # herdgate.yaml, line 2\n", "query-sort: true", "memory-size: 256MiB\n", "cookie-ignore: [tracking", "# preset wordpress"} {
		if !strings.Contains(shown, line) {
			t.Errorf("no %q in:\n%s", line, shown)
		}
	}
}

func TestShowMasksSecrets(t *testing.T) {
	for url, masked := range map[string]string{
		"redis://user:hunter2@cache:6379/1":                   "redis://:***@cache:6379/1",
		"redis://hunter2@cache":                               "redis://:***@cache",
		"redis://:a@hunter2@cache":                            "redis://:***@cache",
		"redis://cache?master_name=m&password=hunter2&db=1":   "redis://cache?master_name=m&password=***&db=1",
		"redis://:1#hunter2@cache":                            "redis://***",
		"redis://:hunter2@a?master_name=m&password=b@hunter2": "redis://:***@a?master_name=m&password=***",
	} {
		shown := show(t, fmt.Sprintf("origin: a:1\nredis-url: %q\nadmin-token: hunter2", url))
		if strings.Contains(shown, "hunter2") || !strings.Contains(shown, `admin-token: "***"`) {
			t.Errorf("%s shows as:\n%s", url, shown)
		}
		s := loadText(t, shown)
		want(t, "the URL and the token", s.RedisURL+s.AdminToken, masked)
	}
}

func TestShownFileKeepsTheSlicesThatADiskTurnsOn(t *testing.T) {
	text, _, err := Show([]string{"--origin", "origin:8000", "--disk-path", t.TempDir()}, nil)
	if err != nil {
		t.Fatal(err)
	}
	want(t, "SliceSize", loadText(t, text).SliceSize, 1<<20)
}
