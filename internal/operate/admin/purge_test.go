package admin

import (
	"net/http"
	"strings"
	"testing"
)

func TestAGradualPurgeAndItsProgress(t *testing.T) {
	r := newReplica(t, "", "")
	r.get("/news/1")
	r.get("/news/2")
	r.get("/shop/1")
	for query, cause := range map[string]string{"over=60": "such as 60s", "over=-1s": "such as 60s", "over=1m&soft=true": "conflict"} {
		if got := r.call("POST /purge?tag=news&"+query, ""); got.status != http.StatusBadRequest || !strings.Contains(got.body, cause) {
			t.Errorf("%s: got %d %s", query, got.status, got.body)
		}
	}
	if got := r.call("POST /purge?tag=news&over=1h", ""); got.body != `{"replicas":1,"confirmed":1}`+"\n" {
		t.Errorf("got %d %s", got.status, got.body)
	}
	if got := r.call("GET /purging", ""); got.body != `{"entries":2,"exact":true}`+"\n" {
		t.Errorf("the progress is %s", got.body)
	}
	expectPhrases(t, decode[entriesBody](t, r.call("GET /entries?url=/news/1", "")).Explanation, "A gradual purge ends it in")
}

func TestTheAnswerToAPurgeHasItsWarnings(t *testing.T) {
	r := newReplica(t, "", "")
	r.get("/news/1")
	got := decode[warnedReceipt](t, r.call("POST /purge?url=/news/*", "", "Prefer", PreferHeld))
	expectPhrases(t, got.Warnings, "not a wildcard", "held nothing that matched")
	if got := decode[warnedReceipt](t, r.call("POST /purge?url=/news/1&soft=true", "", "Prefer", PreferHeld)); got.Warnings != nil {
		t.Errorf("a soft purge within a stale window warns %q", got.Warnings)
	}
}
