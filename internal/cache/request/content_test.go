package request

import (
	"net/http"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

// The pieces are few, and chosen so that different requests would be equal if their parts were only joined.
func TestQueriesShareAKeyOnlyIfTheOriginIsSentTheSame(t *testing.T) {
	type query struct {
		method, body string
		header       http.Header
	}
	text := rapid.SampledFrom([]string{"", "a", "A", "aa", " a", "a,a", "\x00\x00\x00\x01a", `{"a":1}`, `{"a": 1}`, `{"a":1.0}`})
	change := func(t *rapid.T, q query) query {
		q.header = q.header.Clone()
		for range rapid.IntRange(0, 3).Draw(t, "changes") {
			switch part := rapid.SampledFrom(append([]string{"method", "body"}, contentFields[:]...)).Draw(t, "part"); part {
			case "method":
				q.method = rapid.SampledFrom([]string{http.MethodPost, MethodQuery}).Draw(t, "method")
			case "body":
				q.body = text.Draw(t, "body")
			default:
				q.header[part] = rapid.SliceOfN(text, 1, 2).Draw(t, "lines")
			}
		}
		return q
	}
	fetchOf := func(q query) *Fetch {
		var v View
		v.Read(Arrival{Method: q.method, Target: Target{"http", "shop.test", "/q"}, Fields: Header(q.header)}, nil)
		v.Apply(&policy.Rules{}, "http://shop.test/q")
		v.SetContent([]byte(q.body), v.DigestOf([]byte(q.body)))
		return v.Fetch().Minimal("", false)
	}
	rapid.Check(t, func(t *rapid.T) {
		one := change(t, query{method: MethodQuery, header: http.Header{}})
		other := change(t, one)
		a, b := fetchOf(one), fetchOf(other)
		if same := reflect.DeepEqual(one, other); same != (a.Key == b.Key) {
			t.Fatalf("%q has the key %s, and %q has %s", one, a.Key, other, b.Key)
		}
		if URLOf(a.Key) != "http://shop.test/q" || strings.Contains(a.Key, `"`) {
			t.Fatalf("the key is %s", a.Key)
		}
		if a.Facts.Method != one.method || string(a.Content) != one.body {
			t.Fatalf("%q is fetched as %s %q", one, a.Facts.Method, a.Content)
		}
		for field := range one.header {
			if len(a.Values(field)) == 0 {
				t.Fatalf("%q is fetched without %s", one, field)
			}
		}
	})
}
