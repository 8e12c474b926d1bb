package fleet

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"
)

var purgeFromLoopback = []string{"--purge-from", "127.0.0.1"}

// The purges below aim at story. Unless they are for everything, they must leave bystander alone.
const (
	story     = "/news/story?page=2"
	bystander = "/newsletter"
)

func TestPurgesAsApplicationsSendThemStickOnEveryReplica(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 2, purgeFromLoopback...)
	var products strings.Builder
	for n := 0; products.Len() <= 80<<10; n++ {
		fmt.Fprintf(&products, "cat_p_%d,", 100_000+n)
	}
	type fields = []string
	fos := func(host, url string, more ...string) fields {
		return append(more, "X-Host: "+host, "X-Url: "+url, "X-Content-Type: .*")
	}
	for index, form := range []struct {
		// In line and fields, HOST is the site's host.
		name, line string
		fields     fields
		// tags is the story's tag field. The bystander's has "stray" for each "story".
		tags       string
		everything bool
	}{
		{name: "Wagtail", line: "PURGE " + story},
		{name: "MediaWiki", line: "PURGE http://HOST" + story, fields: fields{"Proxy-Connection: Keep-Alive"}},
		{name: "WordPress, one URL", line: "PURGE " + story, fields: fields{"X-Purge-Method: default"}},
		{name: "WordPress, a section", line: "PURGE /news/.*", fields: fields{"X-Purge-Method: regex"}},
		{name: "WordPress, a pattern", line: "PURGE /.*/story", fields: fields{"X-Purge-Method: regex"}},
		{name: "WordPress, the site", line: "PURGE /.*", fields: fields{"X-Purge-Method: regex"}, everything: true},
		{name: "Drupal, Cache-Tags", line: "BAN /", fields: fields{"Cache-Tags: node:9 story:1"}, tags: "Cache-Tags: rendered story:1"},
		{name: "Drupal, Purge-Cache-Tags", line: "BAN /", fields: fields{"Purge-Cache-Tags: story:1"}, tags: "Purge-Cache-Tags: rendered story:1"},
		{name: "Drupal, a pattern", line: "BAN /.*story.*"},
		{name: "Magento, tags", line: "PURGE /", fields: fields{"X-Magento-Tags-Pattern: ((^|,)a(,|$))|((^|,)story(,|$))"}, tags: "X-Magento-Tags: store,story"},
		{name: "Magento, the last of 80 kB of tags", line: "PURGE /", fields: fields{"X-Magento-Tags-Pattern: ((^|,)story(,|$))"}, tags: "X-Magento-Tags: " + products.String() + "story"},
		{name: "Magento, part of a tag", line: "PURGE /", fields: fields{"X-Magento-Tags-Pattern: story_"}, tags: "X-Magento-Tags: store,story_7"},
		{name: "Magento, everything", line: "PURGE /", fields: fields{"X-Magento-Tags-Pattern: .*"}, everything: true},
		{name: "Shopware", line: "PURGE /", fields: fields{"xkey: a story"}, tags: "xkey: config story"},
		{name: "FOSHttpCache, tags", line: "BAN /", fields: fos(".*", ".*", "X-Cache-Tags: (^|,)(a|story)(,|$)"), tags: "X-Cache-Tags: news,story"},
		{name: "FOSHttpCache, a host and a path", line: "BAN /", fields: fos("^(HOST)$", "^/news/")},
		{name: "FOSHttpCache, xkey", line: "PURGEKEYS /", fields: fields{"xkey-purge: a story"}, tags: "xkey: news story"},
		{name: "FOSHttpCache, soft", line: "PURGEKEYS /", fields: fields{"xkey-softpurge: story"}, tags: "xkey: news story"},
		{name: "API Platform, BAN", line: "BAN /", fields: fields{`ApiPlatform-Ban-Regex: (/a|/story/1)($|\,)`}, tags: "Cache-Tags: /news,/story/1"},
		{name: "API Platform, PURGE", line: "PURGE /", fields: fields{"Surrogate-Key: /a, /story/1"}, tags: "Surrogate-Key: /story/1, /news"},
		{name: "RFC 9875", line: "POST /edit", tags: `Cache-Groups: "news", "story"`},
	} {
		t.Run(form.name, func(t *testing.T) {
			host := fmt.Sprintf("site-%d.test", index)
			site.fields.Store("/news/story", form.tags)
			site.fields.Store(bystander, strings.ReplaceAll(form.tags, "story", "stray"))
			site.fields.Store("/edit", `Cache-Group-Invalidation: "a", "story"`)
			old, _ := site.cacheThenEdit(t, host, story, bystander)
			finishOldFetch := site.startSlowFetch(t, host, story)
			edited := site.edition.Add(1)

			site.wantAnswer(t, http.StatusOK, strings.ReplaceAll(requestText(host, form.line, form.fields...), "HOST", host))

			page := site.wantEdition(t, edited, host, story)
			if name, _, _ := strings.Cut(form.tags, ":"); name != "Cache-Groups" && page.header.Get(name) != "" {
				t.Errorf("the client was sent %s", name)
			}
			finishOldFetch()
			site.wantEdition(t, edited, host, story, slowVariant)
			if form.everything {
				old = edited
			}
			site.wantEdition(t, old, host, bystander)
		})
	}
	if calls := site.unsafe.Load(); calls > 1 {
		t.Errorf("the origin got %d requests other than GET, want only the POST", calls)
	}
}

func TestPipelinedPurgesAreEachAnsweredAndApplied(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 2, purgeFromLoopback...)
	const host = "wiki.test"
	targets := []string{"/wiki/Caf%C3%A9", "/index.php?title=Caf%C3%A9&action=history", "/wiki/Talk:Caf%C3%A9"}
	_, edited := site.cacheThenEdit(t, host, targets...)
	var purges []string
	for _, target := range targets {
		purges = append(purges, requestText(host, "PURGE http://"+host+target, "Connection: Keep-Alive", "Proxy-Connection: Keep-Alive"))
	}
	next := pipeline(t, site.replicas[0], purges...)
	for _, target := range targets {
		if answer := next(); answer.status != http.StatusOK {
			t.Fatalf("the purge of %s got %d %q", target, answer.status, answer.body)
		}
		site.wantEdition(t, edited, host, target)
	}
}

func TestAPurgeIsNotAcknowledgedUntilEveryReplicaConfirms(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 2, purgeFromLoopback...)
	_, edited := site.cacheThenEdit(t, "a.test", story)
	must(t, site.replicas[1].Freeze())
	// On a busy machine some of its threads run on for a moment after the signal.
	_, err := syscall.Wait4(site.replicas[1].PID(), nil, syscall.WUNTRACED, nil)
	must(t, err)
	site.wantAnswer(t, http.StatusGatewayTimeout, requestText("a.test", "PURGE "+story))
	must(t, site.replicas[1].Thaw())
	site.awaitWhole()
	site.wantEdition(t, edited, "a.test", story)
}

func TestAPurgeOfOneHostLeavesAnotherAlone(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 1, purgeFromLoopback...)
	site.fields.Store("/news/story", `Cache-Groups: "story"`)
	site.fields.Store("/edit", `Cache-Group-Invalidation: "story"`)
	old, _ := site.cacheThenEdit(t, "a.test", story)
	for _, request := range []string{
		requestText("b.test", "PURGE "+story),
		requestText("b.test", "PURGE /.*", "X-Purge-Method: regex"),
		requestText("b.test", "PURGE /.*/story", "X-Purge-Method: regex"),
		requestText("a.test", "BAN /", `X-Host: ^b\.test$`, "X-Url: .*"),
		requestText("b.test", "POST /edit"),
	} {
		site.wantAnswer(t, http.StatusOK, request)
		site.wantEdition(t, old, "a.test", story)
	}
}

// An application behind a balancer that ends TLS sends its purges over plain HTTP.
func TestAPurgeOverHTTPReachesThePageThatWasStoredForHTTPS(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 1, "--purge-from", "127.0.0.1", "--trusted-proxies", "127.0.0.1")
	for _, line := range []string{"PURGE http://a.test" + story, "PURGE /news/.*"} {
		site.wantEdition(t, site.edition.Load(), "a.test", story, "X-Forwarded-Proto: https")
		edited := site.edition.Add(1)
		site.wantAnswer(t, http.StatusOK, requestText("a.test", line))
		site.wantEdition(t, edited, "a.test", story, "X-Forwarded-Proto: https")
	}
}

func TestAPurgeFindsThePageUnderPublicHostAndQueryRules(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 1, "--purge-from", "127.0.0.1", "--public-host", "a.test", "--query-ignore", "utm_*")
	for _, request := range []string{
		requestText("cache:8080", "PURGE "+story+"&utm_source=mail"),
		requestText("cache:8080", "PURGE /news/.*", "X-Purge-Method: regex"),
		requestText("cache:8080", "PURGE /.*/story", "X-Purge-Method: regex"),
	} {
		_, edited := site.cacheThenEdit(t, "a.test", story)
		site.wantAnswer(t, http.StatusOK, request)
		site.wantEdition(t, edited, "a.test", story)
	}
}

func TestOnlyAddressesInPurgeFromMayPurge(t *testing.T) {
	t.Parallel()
	// Every request comes from 127.0.0.1. The other addresses only appear in fields.
	const allowed, stranger = "192.0.2.1", "198.51.100.1"
	untrusted := []string{"--purge-from", "127.0.0.1," + allowed}
	trusted := append([]string{"--trusted-proxies", "127.0.0.1"}, untrusted...)
	for _, test := range []struct {
		name           string
		flags, refused []string
		accepted       string
	}{
		{"a stranger", []string{"--purge-from", allowed}, []string{"Accept: */*", "X-Forwarded-For: " + allowed, "X-Real-IP: " + allowed}, ""},
		{"an untrusted peer that forwards", untrusted, []string{"X-Forwarded-For: " + allowed, "Forwarded: for=" + allowed, "X-Forwarded-For:"}, "Accept: */*"},
		{"a trusted peer that forwards", trusted, []string{
			"X-Forwarded-For: " + stranger, "X-Forwarded-For: " + allowed + ", " + stranger, "Forwarded: for=" + stranger, "X-Forwarded-For: unknown",
		}, "X-Forwarded-For: " + allowed},
	} {
		t.Run(test.name, func(t *testing.T) {
			site := startTaggedSite(t, 1, test.flags...)
			site.fields.Store("/news/story", "xkey: story")
			old, edited := site.cacheThenEdit(t, "a.test", story)
			for _, field := range test.refused {
				site.wantAnswer(t, http.StatusForbidden, requestText("a.test", "PURGE "+story, field))
				site.wantAnswer(t, http.StatusForbidden, requestText("a.test", "BAN /.*", field))
				site.wantAnswer(t, http.StatusForbidden, requestText("a.test", "PURGEKEYS /", "xkey-purge: story", field))
			}
			site.wantEdition(t, old, "a.test", story)
			if site.unsafe.Load() != 0 {
				t.Error("a refused purge reached the origin")
			}
			if test.accepted != "" {
				site.wantAnswer(t, http.StatusOK, requestText("a.test", "PURGE "+story, test.accepted))
				site.wantEdition(t, edited, "a.test", story)
			}
		})
	}
}

func TestAFormThatIsNotUnderstoodPurgesNothingAndSaysWhy(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 1, purgeFromLoopback...)
	old, _ := site.cacheThenEdit(t, "a.test", story)
	for request, cause := range map[string]string{
		requestText("a.test", "PURGE "+story, "X-Purge-Method: fuzzy"):     "fuzzy",
		requestText("a.test", "BAN /", "X-Invalidate-Pattern: /news"):      "X-Invalidate-Pattern",
		requestText("a.test", "PURGEKEYS "+story):                          "xkey-purge",
		requestText("a.test", "PURGE /", "X-Magento-Tags-Pattern: (?!a)b"): "RE2",
	} {
		if answer := site.wantAnswer(t, http.StatusBadRequest, request); !strings.Contains(answer.body, cause) {
			t.Errorf("the answer to %q is %q, want %q in it", request, answer.body, cause)
		}
	}
	site.wantEdition(t, old, "a.test", story)
}

func TestWithoutPurgeFromPurgesAndTagFieldsPassThrough(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 1)
	for _, name := range []string{"Cache-Tags", "Purge-Cache-Tags", "X-Magento-Tags", "X-Cache-Tags", "xkey"} {
		site.fields.Store("/"+name, name+": story")
		for range 2 {
			if got := site.wantEdition(t, 0, "a.test", "/"+name).header.Get(name); got != "story" {
				t.Errorf("%s is %q, want it as the origin sent it", name, got)
			}
		}
	}
	for _, method := range []string{"PURGE", "BAN", "PURGEKEYS"} {
		site.wantAnswer(t, http.StatusOK, requestText("a.test", method+" /"))
	}
	if calls := site.unsafe.Load(); calls != 3 {
		t.Errorf("the origin got %d of the 3 purges", calls)
	}
}

func TestTagFieldsAreKeptFromClientsOfPassedRequestsToo(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 1, "--purge-from", "127.0.0.1", "--cookie-bypass", "session")
	site.fields.Store("/news/story", "X-Magento-Tags: story")
	for _, request := range []string{requestText("a.test", "GET "+story, "Cookie: session=1"), requestText("a.test", "POST "+story)} {
		if site.wantAnswer(t, http.StatusOK, request).header.Get("X-Magento-Tags") != "" {
			t.Errorf("the answer to %q has the tags", request)
		}
	}
}

func TestOnlyAValidFieldOnAnUnsafeRequestInvalidatesACacheGroup(t *testing.T) {
	t.Parallel()
	site := startTaggedSite(t, 1)
	site.fields.Store("/news/story", `Cache-Groups: "story"`)
	old, edited := site.cacheThenEdit(t, "a.test", story)
	for _, test := range []struct {
		method, groups string
		want           int64
	}{
		{"GET", `"story"`, old},
		{"POST", `"Story"`, old},
		{"POST", `story`, old},
		{"POST", `"story`, old},
		{"DELETE", `"story";note=1`, edited},
	} {
		site.fields.Store("/edit", "Cache-Group-Invalidation: "+test.groups)
		site.wantAnswer(t, http.StatusOK, requestText("a.test", test.method+" /edit"))
		site.wantEdition(t, test.want, "a.test", story)
	}
}
