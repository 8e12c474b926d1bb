package admin

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/store"
	"github.com/herdgate/herdgate/test/rig"
)

func TestHealthAndReadiness(t *testing.T) {
	r := newReplica(t, "", "")
	if got := r.call("HEAD /readyz", ""); got.status != http.StatusOK {
		t.Errorf("ready: %v", got)
	}
	r.unready.Store(true)
	expectError(t, r.call("GET /readyz", ""), http.StatusServiceUnavailable, "not ready")
	if got := r.call("GET /healthz", ""); got.status != http.StatusOK {
		t.Errorf("alive: %v", got)
	}
}

func TestPurgeRemovesWhatItNamesAndNoMore(t *testing.T) {
	paths := []string{"/news/1", "/news/1?a=1", "/news/1?a=1&b=x+y", "/news/2", "/shop/1"}
	for query, want := range map[string][]string{
		"url=/news/1":                      {"/news/1"},
		"url=/news/1?a=1":                  {"/news/1?a=1"},
		"url=http://shop.example/news/2":   {"/news/2"},
		"url=/news":                        nil,
		"soft=false&url=/news/1?a=1":       {"/news/1?a=1"},
		"url=/news/1?a=1%26b=x%2By":        {"/news/1?a=1&b=x+y"},
		"url=" + url.QueryEscape(paths[2]): {"/news/1?a=1&b=x+y"},
		"tag=shop":                         {"/shop/1"},
		"prefix=/news/":                    paths[:4],
		"all=true":                         paths,
	} {
		t.Run(query, func(t *testing.T) {
			r := newReplica(t, "", "")
			for _, path := range paths {
				r.get(path)
			}
			if got := r.call("POST /purge?"+query, ""); got.status != http.StatusOK || got.body != `{"replicas":1,"confirmed":1}`+"\n" {
				t.Fatalf("got %v", got)
			}
			purged := slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return r.get(path).isHit() })
			if !slices.Equal(purged, want) {
				t.Errorf("purged %v, want %v", purged, want)
			}
		})
	}
}

func TestSoftPurgeLeavesAStaleCopy(t *testing.T) {
	r := newReplica(t, "", "")
	r.get("/news/1")
	r.call("POST /purge?tag=news&soft=true", "")
	expectPhrases(t, decode[entriesBody](t, r.call("GET /entries?url=/news/1", "")).Explanation, "A soft purge", "It is stale.")
	if status := r.get("/news/1").header.Get("Cache-Status"); !strings.Contains(status, "stale-while-revalidate") {
		t.Errorf("got %s", status)
	}
}

func TestBadRequestsAreRefusedClearlyAndChangeNothing(t *testing.T) {
	r := newReplica(t, "", "")
	r.get("/news/1?a=1")
	for _, test := range []struct {
		line, body string
		status     int
		words      string
	}{
		{"POST /purge", "", 400, "say what to purge"},
		{"POST /purge?soft=true", "", 400, "say what to purge"},
		{"POST /purge?URL=/news/1", "", 400, `unknown parameter "URL"`},
		{"POST /purge?url=/news/1?a=1&b=2", "", 400, "%26"},
		{"POST /purge?url=/news/1?a=1&soft=true", "", 400, "%26"},
		{"POST /purge?url=/news/1?a=1&all=true", "", 400, "%26"},
		{"POST /purge?url=/news/1%3Fa=1&b=2", "", 400, "%26"},
		{"POST /purge?url=/search?q=a+b", "", 400, "%2B"},
		{"POST /purge?url=/50%", "", 400, "invalid URL escape"},
		{"POST /purge?tag=news&prefix=/", "", 400, "tag and prefix conflict"},
		{"POST /purge?tag=news&tag=shop", "", 400, "twice"},
		{"POST /purge?prefix=", "", 400, "prefix has no value"},
		{"POST /purge?all=false", "", 400, "all must be true"},
		{"POST /purge?all=true&soft=maybe", "", 400, "soft must be true or false"},
		{"POST /purge?all=true", "soft=true", 400, "no body"},
		{"POST /purge?url=ftp://shop.example/news/1", "", 400, ""},
		{"POST /purge?tag=" + strings.Repeat("x", 100_000), "", 400, ""},
		{"GET /purge?all=true", "", 405, "takes POST"},
		{"DELETE /entries?url=/news/1", "", 405, "GET or PUT"},
		{"GET /entries", "", 400, "url is required"},
		{"GET /entries?url=/news/1?a=1&b=2", "", 400, "%26"},
		{"GET /entries?url=ftp://shop.example/", "", 400, ""},
		{"PUT /entries?url=/news/1&ttl=5", "body", 400, `unknown parameter "ttl"`},
		{"GET /news/1", "", 404, "no route"},
	} {
		t.Run(test.line[:min(len(test.line), 60)], func(t *testing.T) {
			expectError(t, r.call(test.line, test.body), test.status, test.words)
		})
	}
	if got := r.get("/news/1?a=1").header.Get("Cache-Status"); !strings.Contains(got, "detail=memory") {
		t.Errorf("a refused request changed the entry: %s", got)
	}
}

func TestPutIsServedByEveryReplica(t *testing.T) {
	redisURL := rig.RedisURL(t)
	first, second := newReplica(t, "hunter2", redisURL), newReplica(t, "", redisURL)
	second.get("/news/1?sig=hunter2")
	got := first.call("PUT /entries?url=/news/1?sig=hunter2", "from a writer", "Content-Type", "text/x-news", "Cache-Control", "max-age=60")
	if receipt := decode[receiptBody](t, got); receipt != (receiptBody{Replicas: 2, Confirmed: 2}) {
		t.Fatalf("got %v", got)
	}
	for _, r := range []*replica{first, second} {
		got := r.get("/news/1?sig=hunter2")
		if got.body != "from a writer" || got.header.Get("Content-Type") != "text/x-news" || got.header.Get("Authorization") != "" {
			t.Errorf("got %v", got)
		}
	}

	first.call("POST /purge?url=/news/1?sig=hunter2", "")
	log := string(must(os.ReadFile(first.logPath)))
	if !strings.Contains(log, "msg=put") || !strings.Contains(log, "msg=purge") || strings.Contains(log, "hunter2") {
		t.Errorf("want both changes logged, without a credential:\n%s", log)
	}
}

func TestPutRefusesWhatCannotBeStored(t *testing.T) {
	r := newReplica(t, "", "")
	r.get("/news/1")
	expectError(t, r.call("PUT /entries?url=/news/1", "body", "Cache-Control", "no-store"), http.StatusBadRequest, "no-store")
	expectError(t, r.call("PUT /entries?url=/news/1", strings.Repeat("x", 5000), "Cache-Control", "max-age=60"), http.StatusRequestEntityTooLarge, "")
	if got := r.get("/news/1"); !got.isHit() || got.body != "from the origin" {
		t.Errorf("the old entry is gone: %v", got)
	}
}

func TestPurgeWithoutRedisAppliesHereAndSaysSo(t *testing.T) {
	redis := rig.TestRedis(t)
	r := newReplica(t, "", redis.URL)
	r.get("/news/1")
	redis.Kill()
	got := r.call("POST /purge?tag=news", "")
	expectError(t, got, http.StatusServiceUnavailable, "Redis")
	if receipt := decode[receiptBody](t, got); receipt.Confirmed != 1 {
		t.Errorf("this replica did not confirm: %v", got)
	}
	if r.get("/news/1").isHit() {
		t.Error("the entry is still served")
	}
	rig.Eventually(t, "the status to show Redis down", func() bool {
		status := decode[statusBody](t, r.call("GET /status", ""))
		return status.Redis == "down" && status.PendingPurges == 1
	})
	if got := r.call("GET /readyz", ""); got.status != http.StatusOK {
		t.Errorf("unready without Redis: %v", got)
	}
}

func TestAnUnconfirmedPurgeAnswers504WithItsCounts(t *testing.T) {
	recorder := httptest.NewRecorder()
	writeReceipt(recorder, store.Receipt{Replicas: 4, Confirmed: 3}, store.ErrUnconfirmed)
	got := answer{recorder.Code, recorder.Header(), recorder.Body.String()}
	want := receiptBody{Error: store.ErrUnconfirmed.Error(), Replicas: 4, Confirmed: 3}
	if got.status != http.StatusGatewayTimeout || decode[receiptBody](t, got) != want {
		t.Errorf("got %v", got)
	}
}

func TestEntriesReportAndExplain(t *testing.T) {
	r := newReplica(t, "", "")
	for _, path := range []string{"/news/1", "/private/1", "/no-store/1", "/set-cookie/1"} {
		r.get(path)
	}
	for path, phrases := range map[string][]string{
		"/news/1":       {"This URL is cached.", "http://shop.example/news/1", "lifetime of 10m comes from max-age", "served for 1m more", "by tag: news"},
		"/private/1":    {"This URL is not cached.", "send s-maxage=60 instead"},
		"/no-store/1":   {"This URL is not cached.", "says no-store"},
		"/set-cookie/1": {"This URL is not cached.", "leave Set-Cookie off"},
		"/never":        {"has not been requested"},
	} {
		body := decode[entriesBody](t, r.call("GET /entries?url="+path, ""))
		if body.Variants == nil || (len(body.Variants) == 1) != (path == "/news/1") {
			t.Errorf("%s has the variants %#v", path, body.Variants)
		}
		expectPhrases(t, body.Explanation, phrases...)
	}
	if calls := r.originCalls.Load(); calls != 4 {
		t.Errorf("the origin had %d calls; explaining must make none", calls)
	}
}

func TestMetricsShowEachServer(t *testing.T) {
	r := newReplica(t, "", "")
	r.get("/news/1")
	servers := decode[statusBody](t, r.call("GET /status", "")).Servers
	if len(servers) != 1 || !servers[0].Up || servers[0].Requests != 1 {
		t.Fatalf("got %+v", servers)
	}
	origin := `{origin="` + servers[0].Address + `"`
	labels := origin + `,server="` + servers[0].Address + `"} `
	expectPhrases(t, []string{r.call("GET /metrics", "").body}, "herdgate_origin_server_up"+labels+"1",
		"herdgate_origin_server_requests_total"+labels+"1", "herdgate_origin_server_failures_total"+labels+"0", "herdgate_origin_server_in_flight"+labels,
		"herdgate_origin_errors_total"+origin+"} 0")
}
