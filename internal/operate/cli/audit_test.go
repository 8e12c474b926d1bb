package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/operate/audit"
	"github.com/herdgate/herdgate/test/rig"
)

// auditUntil repeats visit until the command's report satisfies done.
func auditUntil(t *testing.T, proxy *rig.Proxy, visit func(), done func(audit.Report) bool) (report audit.Report) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Logf("the last report: %+v", report)
		}
	}()
	rig.Eventually(t, "the audit", func() bool {
		visit()
		if err := json.Unmarshal([]byte(run(t, variablesOf(proxy), "audit", "--json").stdout), &report); err != nil {
			t.Fatal(err)
		}
		return done(report)
	})
	return report
}

func hasFinding(r audit.Report) bool { return len(r.Findings) > 0 }

// The proxy's own listener answers these hits in the hit lane.
func TestAuditFailsOnlyForAPageThatDiffersByVisitor(t *testing.T) {
	t.Parallel()
	var price atomic.Int64
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = fmt.Fprintf(w, "<p>Price %d</p><b>%s</b>", price.Load(), r.Header.Get("Cookie"))
	}))
	defer origin.Close()
	proxy := rig.TestProxy(t, "--origin", origin.URL, "--audit", "60000", "--cookie-ignore", "name")
	environ, asStranger := variablesOf(proxy), func() { get(t, proxy.URL+"/p", "") }

	auditUntil(t, proxy, asStranger, func(r audit.Report) bool { return r.Checked > 0 })
	run(t, environ, "audit").want(0, "No wrong page was found.")
	price.Store(5)
	auditUntil(t, proxy, asStranger, hasFinding)
	run(t, environ, "audit").want(0, "changed-without-purge "+proxy.URL+"/p", "Have the application purge")
	auditUntil(t, proxy, func() { get(t, proxy.URL+"/q", "", "Cookie", "name=hunter2") }, func(r audit.Report) bool { return r.Count(audit.DiffersByVisitor) > 0 })
	run(t, environ, "audit").want(exitFailure, "differs-by-visitor "+proxy.URL+"/q", "Left out by the cache: name", "HERDGATE_COOKIE_KEY").without("hunter2")
	run(t, environ, "audit", "--json").want(exitFailure, `"kind":"differs-by-visitor"`, `"names":["name"`)
	for _, kind := range []string{"differs-by-visitor", "changed-without-purge"} {
		if count, err := proxy.Metric("herdgate_audit_findings", "kind", kind); count != 1 {
			t.Errorf("the metric has %v for %s (%v)", count, kind, err)
		}
	}
}

func TestAuditSaysThatItIsOff(t *testing.T) {
	proxy := rig.TestProxy(t, "--origin", newSite(t).URL)
	run(t, variablesOf(proxy), "audit").want(0, "the audit is off", "Checked 0 hits").without("No wrong page")
	run(t, nowhere(t), "audit", "/page").want(exitUsage, "no operand")
}

func TestAuditOfFragmentsQueriesAndSlices(t *testing.T) {
	t.Parallel()
	var price, videoCalls atomic.Int64
	var broken atomic.Bool
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		w.Header().Set("Content-Type", "text/html")
		switch r.URL.Path {
		case "/page":
			if r.Header.Get("Surrogate-Capability") != "" {
				w.Header().Set("Surrogate-Control", `content="ESI/1.0"`)
				_, _ = io.WriteString(w, `<p><esi:include src="/_fragment?_hash=abc"/></p>`)
			}
		case "/_fragment":
			_, _ = fmt.Fprint(w, "Price ", price.Load())
		case "/graphql":
			w.Header().Set("Content-Type", "application/json")
			if body, _ := io.ReadAll(r.Body); broken.Load() || !bytes.Contains(body, []byte("price")) {
				_, _ = io.WriteString(w, `{"errors":[{"message":"no"}]}`)
				return
			}
			_, _ = fmt.Fprintf(w, `{"data":{"price":%d}}`, price.Load())
		case "/video":
			videoCalls.Add(1)
			w.Header().Set("Etag", `"1"`)
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(make([]byte, 200<<10)))
		}
	}))
	defer origin.Close()
	start := func(flags ...string) *rig.Proxy {
		return rig.TestProxy(t, append([]string{"--origin", origin.URL, "--audit", "60000"}, flags...)...)
	}
	sixChecks := func(r audit.Report) bool { return r.Checked >= 6 }
	wantFindingAfterAChange := func(proxy *rig.Proxy, visit func(), path string) {
		if report := auditUntil(t, proxy, visit, sixChecks); hasFinding(report) || report.NotComparable+report.Failed > 0 {
			t.Errorf("%s, before the change: %+v", path, report)
		}
		price.Add(1)
		if found := auditUntil(t, proxy, visit, hasFinding).Findings; len(found) != 1 || !strings.HasPrefix(found[0].URL, proxy.URL+path) {
			t.Errorf("%s: got %+v", path, found)
		}
	}

	assembling := start("--esi", "announced")
	wantFindingAfterAChange(assembling, func() { get(t, assembling.URL+"/page", "") }, "/_fragment")

	api := start("--graphql=on")
	query := func() {
		response, err := http.Post(api.URL+"/graphql", "application/json", strings.NewReader(`{"query":"{ price }"}`))
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
	}
	wantFindingAfterAChange(api, query, "/graphql")
	broken.Store(true)
	auditUntil(t, api, query, func(r audit.Report) bool { return r.Failed > 0 })

	slicing := start("--slice-size", "64KiB", "--max-object-size", "64KiB")
	download := func() { get(t, slicing.URL+"/video", "") }
	download()
	before := videoCalls.Load()
	if report := auditUntil(t, slicing, download, sixChecks); report.NotComparable != report.Checked || videoCalls.Load() != before {
		t.Errorf("slices: %d more calls, and %+v", videoCalls.Load()-before, report)
	}
}
