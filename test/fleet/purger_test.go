package fleet

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

// purge is a way to purge an item.
type purge struct {
	kind string
	soft bool
}

// narrowPurges touch one shelf at most.
var (
	narrowPurges = []purge{{"url", false}, {"tag", false}, {"prefix", false}, {"url", true}, {"tag", true}, {"prefix", true}}
	everyPurge   = append([]purge{{"all", false}, {"all", true}}, narrowPurges...)
)

func (p purge) String() string {
	if p.soft {
		return "soft " + p.kind
	}
	return "hard " + p.kind
}

func (p purge) query(path string) string {
	value := map[string]string{"url": path, "tag": shelfOf(path), "prefix": "/" + shelfOf(path) + "/", "all": "true"}[p.kind]
	return url.Values{p.kind: {value}, "soft": {strconv.FormatBool(p.soft)}}.Encode()
}

// covers reports whether the purge of path reaches other.
func (p purge) covers(path, other string) bool {
	return p.kind == "all" || path == other || p.kind != "url" && shelfOf(path) == shelfOf(other)
}

// receipt has status 0 if the replica did not answer.
type receipt struct {
	status              int
	Replicas, Confirmed int
}

func (f *fleet) receiptOf(r reply) receipt {
	answer := receipt{status: r.status}
	if json.Unmarshal([]byte(r.body), &answer) != nil {
		answer = receipt{}
	}
	if answer.status != http.StatusOK {
		f.unconfirmed.Add(1)
	}
	return answer
}

func (f *fleet) purge(replica *rig.Proxy, p purge, path string) receipt {
	return f.receiptOf(f.send(context.Background(), http.MethodPost, replica.AdminURL+"/purge?"+p.query(path), ""))
}

// confirmPurge repeats a purge, as an operator would, until it is confirmed.
func (f *fleet) confirmPurge(t testing.TB, replica *rig.Proxy, p purge, path string) (answer receipt) {
	t.Helper()
	rig.Eventually(t, "a "+p.String()+" purge to be confirmed", func() bool {
		answer = f.purge(replica, p, path)
		return answer.status == http.StatusOK
	})
	if answer.Confirmed != answer.Replicas || answer.Replicas < 1 {
		t.Fatalf("a purge answered 200 with %+v", answer)
	}
	return answer
}
