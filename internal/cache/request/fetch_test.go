package request

import (
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/store"
)

func sent(f *Fetch, fields ...string) string {
	header := f.Header("herdgate; id=1")
	var values []string
	for _, field := range fields {
		values = append(values, strings.Join(header[field], "+"))
	}
	return strings.Join(values, "|")
}

func TestAFetchLeavesOutWhatIsForOneClientOrOneHop(t *testing.T) {
	f := viewOf("192.0.2.1", http.Header{
		"Range": {"bytes=0-1"}, "If-None-Match": {`"1"`}, "Connection": {"X-Hop"}, "X-Hop": {"1"}, "X-Forwarded-Host": {"evil"},
		"X-Forwarded-For": {"10.0.0.9"}, "Surrogate-Capability": {"a=ESI/1.0"}, "Cookie": {"_ga=1; currency=eur"}, "Accept": {"text/html"},
	}).Fetch()
	got := sent(f, "Range", "If-None-Match", "X-Hop", "Surrogate-Capability", "X-Forwarded-Host", "X-Forwarded-For", "Cookie", "Accept")
	if want := "||||shop|192.0.2.1|currency=eur|text/html"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestARefreshForEveryoneDropsTheSession(t *testing.T) {
	f := viewOf("192.0.2.1", http.Header{"Cookie": {"session=1"}}).Fetch()
	for vary, want := range map[string]string{"": "", "Cookie": "session=1"} {
		if got := sent(f.ForEveryone(&store.Response{Vary: vary}), "Cookie"); got != want {
			t.Errorf("for Vary %q the cookies are %q, want %q", vary, got, want)
		}
	}
}

func TestAMinimalFetchKeepsTheClientsAddressCredentialsAndVariant(t *testing.T) {
	f := viewOf("10.0.0.1", http.Header{
		"X-Forwarded-For": {"192.0.2.1"}, "Authorization": {"Bearer a"}, "X-Country": {"DE"}, "Referer": {"/a"}, "User-Agent": {"odd"},
	}).Fetch()
	got := sent(f.Minimal("X-Country", false), "X-Forwarded-For", "Authorization", "X-Country", "Referer", "User-Agent")
	if want := "192.0.2.1, 10.0.0.1|Bearer a|DE||herdgate"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEachTokenHasAKeyOfItsOwnThatDoesNotShowIt(t *testing.T) {
	keys := map[string]bool{}
	for _, header := range []http.Header{{}, {"Authorization": {"secret-a"}}, {"Authorization": {"secret-b"}}, {"X-Api-Key": {"secret-a"}}} {
		v := &View{}
		v.Read(Arrival{Method: "GET", Target: Target{"http", "shop", "/a+b:c"}, Fields: Header(header)}, nil)
		v.Apply(&policy.Rules{Tokens: policy.TokensKey}, "http://shop/a+b:c")
		if keys[v.Key] || strings.Contains(v.Key, "secret") || URLOf(v.Key) != "http://shop/a+b:c" {
			t.Errorf("%v has the key %q", header, v.Key)
		}
		keys[v.Key] = true
	}
}
