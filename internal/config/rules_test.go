package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/cache/rewrite"
)

const rulesFile = `origin: a:1
response-headers:
  set: {strict-transport-security: max-age=31536000}
  remove: [Server, X-Powered-By]
routes:
  - match: {scheme: http}
    redirect: "https://{host}{uri}"
  - match: {path: /admin/*, from: [10.0.0.0/8], method: [get, POST]}
    response-headers: {set: {Server: staff}, remove: Strict-Transport-Security}
  - match: {path: /admin/*}
    respond: {status: 403, body: Staff only}
  - match: {query: [preview, draft], header: {user-agent: ["*Mobile*", "*Android*"]}, cookie: {beta: 1}}
    request-headers: {set: {X-Device: mobile}}
`

func TestRulesAreInheritedAndShown(t *testing.T) {
	s := loadText(t, rulesFile)
	want(t, "the inner rules", s.Routes[1].Settings.ResponseHeaders,
		rewrite.Headers{Set: map[string]string{"Server": "staff"}, Remove: []string{"X-Powered-By", "Strict-Transport-Security"}})
	want(t, "the redirect", *s.Routes[0].Settings.Answer, rewrite.Answer{Status: 308, Location: "https://{host}{uri}"})
	want(t, "the name", s.Routes[3].String(), "query:preview,draft header:User-Agent cookie:beta")
	want(t, "the shown file", loadText(t, show(t, rulesFile)), s)
	if err := validator(t)(rulesFile); err != nil {
		t.Error(err)
	}
	if text := show(t, "origin: a:1\nrequest-headers: {set: {Authorization: Basic c2VjcmV0}}"); strings.Contains(text, "c2VjcmV0") {
		t.Errorf("a secret is shown:\n%s", text)
	}
}

func problemsOf(t *testing.T, text string) string {
	_, warnings, err := Load([]string{"--config", writeFile(t, "origin: a:1\n"+text)}, nil)
	return fmt.Sprint(warnings, err)
}

func TestABadRuleIsRefusedWithItsLineAndCause(t *testing.T) {
	const route = "routes:\n  - "
	for text, cause := range map[string]string{
		"response-headers: {set: {Content-Length: 1}}":       `line 2: response-headers has "Content-Length": it belongs to the framing`,
		"request-headers: {remove: [connection]}":            "it belongs to the connection",
		"request-headers: {set: {X-Forwarded-Proto: https}}": "use public-scheme",
		`response-headers: {set: {A: "b\r\nC: d"}}`:          "want one line",
		`response-headers: {set: {A: "{hots}"}}`:             "{hots} is not known",
		"response-headers: {add: {A: b}}":                    "want set or remove",
		"response-headers: {set: {A: b}, remove: a}":         "has A twice",
		"redirect: /a":                                "it belongs in a route",
		`cookie-bypass: ["SESS[a-z0-9]+"]`:            `did you mean "SESS*"?`,
		`cookie-key: ['id_\d{4}']`:                    `did you mean "id_*"?`,
		"query-ignore: [utm_.+]":                      `did you mean "utm_*"?`,
		"error-page: missing.html":                    "want a readable file",
		"plain-listen: 80":                            "want HERDGATE_TLS_CERT too",
		route + "redirect: example.com":               "line 3: redirect: want a URL or a path",
		route + `redirect: "https://{path}"`:          "want a URL or a path",
		route + "redirect: {to: /a, status: 200}":     "want the status 301",
		route + "redirect: {status: 301}":             "has no target",
		route + "{redirect: /a, respond: 403}":        "both redirect and respond",
		route + "respond: {body: a}":                  "want a status from 200",
		route + "respond: {status: 204, body: a}":     "has no body",
		route + "match: {from: 10.0.*}":               `did you mean "10.0.0.0/16"?`,
		route + "match: {scheme: ftp}":                "want http or https",
		route + "match: {query: preview=1}":           "want query: {preview: VALUE}",
		route + `match: {header: {A: "(?i)mobile"}}`:  "is a regular expression",
		route + "match: {header: {A: Mobile|iPhone}}": "is a regular expression",

		route + "match: {query: [a, b]}\n  - match: {query: {a: 1}, path: /a}":      "line 4: this route is never used: the route on line 3",
		route + "match: {from: 10.0.0.0/8}\n  - match: {from: 10.1.0.0/16}":         "line 4: this route is never used",
		route + "{match: {path: /a/*}, routes: [{match: {path: /b/*}}]}":            "its path rules out",
		route + "{routes: [{match: {scheme: https}}], match: {scheme: http}}":       "its scheme rules out",
		route + "match: {path: /a/*, cookie: a}\n  - match: {path: /a/*}":           "[] <nil>",
		`query-ignore: ["filter[price-from]", "a[data-field]", "a[]", "filter[*]"]`: "[] <nil>",
	} {
		if got := problemsOf(t, text); !strings.Contains(got, cause) {
			t.Errorf("%s\ngot %s, want %s", text, got, cause)
		}
	}
	if got := problemsOf(t, "rewrite-rules: a"); !strings.HasSuffix(got, `unknown key "rewrite-rules" at the top level`) {
		t.Errorf("got %s", got)
	}
}

func TestAFileOverALimitIsRefused(t *testing.T) {
	t.Parallel()
	list := "x-list: &list [" + strings.Repeat("name,", 2000) + "last]\n"
	for cause, text := range map[string]string{
		"over the limit of 4 MiB":             strings.Repeat("# padding\n", 500_000),
		"over the limit of 64 KiB":            "namespace: " + strings.Repeat("a", 70_000),
		"the limit is 10,000":                 "routes: [" + strings.Repeat("{match: {host: a}},", 10_001) + "]",
		"over the limit of 16 deep":           strings.Repeat("routes: [{", 17) + strings.Repeat("}]", 17),
		"each use of an alias":                "x-a: [" + strings.Repeat("a,", 1_100_000) + "]",
		"over the limit of 500,000 values or": list + "routes:\n" + strings.Repeat("  - {match: {host: *list}}\n", 5000),
	} {
		if got := problemsOf(t, text); !strings.Contains(got, cause) {
			t.Errorf("got %.300s, want %s", got, cause)
		}
	}
}

func TestAPathWithACommaIsOneFile(t *testing.T) {
	directory := t.TempDir()
	whole := filepath.Join(directory, "shop, old.pem")
	if err := os.WriteFile(whole, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	want(t, "one path", readPaths("shop, old.pem", directory), []string{whole})
	want(t, "two paths", readPaths("a b.pem, /c.pem", directory), []string{filepath.Join(directory, "a b.pem"), "/c.pem"})
}
