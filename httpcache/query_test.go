package httpcache

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/store"
)

const (
	productQuery = `{"query":"query Product { product { name } }"}`
	buyMutation  = `{"query":"mutation Buy { buy }"}`
	jsonType     = "Content-Type: application/json"
	forAMinute   = "Cache-Control: max-age=60"
)

func graphQLOn(o *Options) { o.GraphQL = true }

func (s *site) send(method, target string, body io.Reader, fields ...string) got {
	request, _ := http.NewRequest(method, s.front.URL+target, body)
	addFields(request.Header, fields)
	response, err := s.front.Client().Do(request)
	if err != nil {
		return got{body: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	text, _ := io.ReadAll(response.Body)
	return got{response.StatusCode, response.Header, string(text)}
}

func (s *site) post(body string, fields ...string) got {
	return s.send("POST", "/", strings.NewReader(body), append(fields, jsonType)...)
}

// wantAnswer checks that an answer has a text in its body, and one in its Cache-Status.
func (s *site) wantAnswer(g got, inBody, inCacheStatus string) {
	s.t.Helper()
	if !strings.Contains(g.body, inBody) || !strings.Contains(g.header.Get("Cache-Status"), inCacheStatus) {
		s.t.Errorf("got %.200s [%s], want %.200s and %q", g, g.header.Get("Cache-Status"), inBody, inCacheStatus)
	}
}

// echoQuery answers with the number of the call, and the method and body that it had.
func echoQuery(fields ...string) http.HandlerFunc {
	var calls atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		reply200(fmt.Sprintf(`{"data":{"call":%d,"sent":%q}}`, calls.Add(1), r.Method+" "+string(body)), append(fields, jsonType)...)(w, r)
	}
}

func sentAs(method, body string) string { return fmt.Sprintf("%q", method+" "+body) }

func call(n int) string { return fmt.Sprintf(`"call":%d,`, n) }

func TestQUERYIsKeyedByItsContentAndType(t *testing.T) {
	t.Parallel()
	s := newSite(t, func(o *Options) { o.SliceSize = 4 })
	s.origin(echoQuery(forAMinute, `Etag: "1"`))
	ask := func(body string, fields ...string) got {
		return s.send("QUERY", "/", strings.NewReader(body), fields...)
	}
	s.wantAnswer(ask("a", jsonType), sentAs("QUERY", "a"), "stored")
	s.wantAnswer(ask("b", jsonType), sentAs("QUERY", "b"), "stored")
	s.wantAnswer(ask("a", "Content-Type: text/plain"), call(3), "stored")
	s.wantAnswer(ask("", jsonType), sentAs("QUERY", ""), "stored")
	s.wantAnswer(s.do("GET", "/"), sentAs("GET", ""), "stored")
	s.wantAnswer(s.send("QUERY", "/", io.MultiReader(strings.NewReader("a")), jsonType), call(1), "hit") // in chunks
	s.wantAnswer(ask("a", jsonType, "Content_Type: text/plain"), call(6), "detail=method")
	if g := ask("a", jsonType, `If-None-Match: "1"`); g.status != 304 {
		t.Errorf("a conditional QUERY got %s", g)
	}
	if g := ask("c", jsonType, "Range: bytes=2-5"); g.status != 206 || g.body != "data" || s.lastSeen().Get("Range") != "" {
		t.Errorf("a range got %s, and the origin saw %v", g, s.lastSeen())
	}

	s.wait(61)
	s.origin(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); string(body) == "a" && r.Header.Get("If-None-Match") == `"1"` {
			replyWith(304, "", forAMinute)(w, r)
		}
	})
	s.wantAnswer(ask("a", jsonType), call(1), "fwd-status=304")
	s.do("PUT", "/")
	s.wantAnswer(ask("a", jsonType), "", "fwd=uri-miss")
}

func TestOnlyAGraphQLQueryIsCached(t *testing.T) {
	t.Parallel()
	s := newSite(t, graphQLOn)
	s.origin(echoQuery(forAMinute))
	s.wantAnswer(s.post(productQuery), sentAs("POST", productQuery), "stored")
	large := `{"query":"{a}","variables":{"a":"` + strings.Repeat("a", 70<<10) + `"}}`
	for range 2 {
		for body, reason := range map[string]string{
			buyMutation: "graphql-mutation", "[" + productQuery + "]": "graphql-unclear", "": "graphql-unclear", large: "query-too-large",
			`{"query":"` + strings.Repeat("{a", 20000) + `"}`: "graphql-unclear",
		} {
			s.wantAnswer(s.post(body), sentAs("POST", body), "fwd=bypass; detail="+reason)
			s.wantAnswer(s.send("POST", "/", io.MultiReader(strings.NewReader(body)), jsonType), sentAs("POST", body), reason)
		}
		s.wantAnswer(s.send("QUERY", "/", strings.NewReader(buyMutation), jsonType), "", "graphql-mutation")
		s.wantAnswer(s.do("GET", "/?query=mutation%7Bbuy%7D"), "", "graphql-mutation")
		s.wantAnswer(s.send("POST", "/?query=mutation%7Bbuy%7D", strings.NewReader(productQuery), jsonType), "", "graphql-unclear")
		for _, field := range []string{"Content-Encoding: gzip", "X-HTTP-Method-Override: PUT", "Content-Type: text/plain"} {
			s.wantAnswer(s.post(productQuery, field), "", "graphql-unclear")
		}
	}
	s.wantAnswer(s.post(buyMutation, "Expect: 100-continue"), sentAs("POST", buyMutation), "graphql-mutation")
	if s.lastSeen().Get("Expect") != "" {
		t.Error("the origin was asked for a second 100 Continue")
	}
	// None of those has purged anything. A POST's conditions and range are not about the answer.
	s.wantAnswer(s.post(productQuery, "If-None-Match: *", "Range: bytes=0-1"), call(1), "hit")
	s.wantAnswer(s.post(productQuery, "Accept: application/graphql-response+json"), "", "fwd=vary-miss")
}

func TestGraphQLQueriesWaitForOneFetchAndAreRefreshed(t *testing.T) {
	t.Parallel()
	s := newSite(t, graphQLOn)
	handle, release := held(echoQuery("Cache-Control: max-age=60, stale-while-revalidate=60", `Etag: "1"`))
	s.origin(handle)
	answers := s.parkPosts(5, productQuery)
	close(release)
	for range 5 {
		s.wantAnswer(<-answers, call(1), "")
	}
	s.wait(61)
	s.wantAnswer(s.post(productQuery), call(1), "stale-while-revalidate")
	s.settle(2)
	s.wantAnswer(s.post(productQuery), call(2)+`"sent":`+sentAs("POST", productQuery), "hit")
	if seen := s.lastSeen(); seen.Get("If-None-Match") != "" || seen.Get("Content-Type") != "application/json" {
		t.Errorf("the refresh had %v", seen)
	}
}

func (s *site) parkPosts(count int, body string, fields ...string) <-chan got {
	answers := make(chan got, count)
	for range count {
		go func() { answers <- s.post(body, fields...) }()
	}
	s.until("parked queries", func() bool { return s.cache.waiters.Load() == int64(count) })
	return answers
}

func TestAnAnswerWithErrorsIsNeverShared(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name          string
		size, status  int
		coded, stated bool
	}{
		{name: "small", status: 200}, {name: "coded", status: 200, coded: true}, {name: "404", status: 404}, {name: "503", status: 503},
		{name: "large", status: 200, size: 200 << 10}, {name: "large with a length", status: 200, size: 200 << 10, stated: true},
		{name: "too large", status: 200, size: 600 << 10}, {name: "too large once decoded", status: 200, size: 600 << 10, coded: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, graphQLOn, func(o *Options) { o.MaxObjectSize = 300 << 10 })
			var calls atomic.Int64
			handle, release := held(func(w http.ResponseWriter, r *http.Request) {
				body := fmt.Sprintf(`{"data":{"a":"%s"},"errors":[{"message":"%d"}]}`, strings.Repeat("a", c.size), calls.Add(1))
				if c.coded {
					var coded bytes.Buffer
					writer := gzip.NewWriter(&coded)
					_, _ = io.WriteString(writer, body)
					_ = writer.Close()
					body = coded.String()
					w.Header().Set("Content-Encoding", "gzip")
				}
				if c.stated {
					w.Header().Set("Content-Length", fmt.Sprint(len(body)))
				}
				replyWith(c.status, body, forAMinute, jsonType)(w, r)
			})
			s.origin(handle)
			answers := s.parkPosts(3, productQuery, "Accept-Encoding: gzip")
			close(release)
			all := []got{<-answers, <-answers, <-answers}
			all = append(all, s.post(productQuery, "Accept-Encoding: gzip"), s.do("GET", "/?query=%7Ba%7D", "Accept-Encoding: gzip"), s.do("GET", "/?query=%7Ba%7D", "Accept-Encoding: gzip"))
			bodies := map[string]bool{}
			for _, g := range all {
				if g.status != c.status || !c.coded && !strings.HasSuffix(g.body, `"}]}`) || !c.coded && len(g.body) < c.size {
					t.Errorf("got %.200s, of %d bytes", g, len(g.body))
				}
				bodies[g.body] = true
			}
			if len(bodies) != len(all) || s.calls() != len(all) {
				t.Errorf("%d requests got %d different answers from %d calls", len(all), len(bodies), s.calls())
			}
		})
	}
}

func TestALargeAnswerWithoutErrorsIsStoredWhole(t *testing.T) {
	t.Parallel()
	s := newSite(t, graphQLOn, func(o *Options) { o.SliceSize, o.Compress = 64<<10, []string{"gzip"} })
	answer := `{"data":{"a":"` + strings.Repeat("a", 200<<10) + `"}}`
	s.origin(reply200(answer, forAMinute, jsonType, `Etag: "1"`, fmt.Sprint("Content-Length: ", len(answer))))
	s.wantAnswer(s.post(productQuery), answer, "stored")
	s.until("a coded copy", func() bool {
		return s.post(productQuery, "Accept-Encoding: gzip").header.Get("Content-Encoding") == "gzip"
	})
	s.wantAnswer(s.post(productQuery), answer, "hit")
	s.wantAnswer(s.post(`{"query":"{b}"}`, "Accept-Encoding: gzip"), "", "stored")
	if s.calls() != 2 {
		t.Errorf("%d calls, want 2", s.calls())
	}
}

func TestAStaleAnswerStandsInOnlyForTheServersErrors(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status       int
		answer, want string
	}{
		{503, "down", call(1)},
		{200, `{"data":null,"errors":[{"extensions":{"code":"INTERNAL_SERVER_ERROR"}}]}`, call(1)},
		{200, `{"data":null,"errors":[{"extensions":{"code":"FORBIDDEN"}}]}`, "FORBIDDEN"},
	} {
		s := newSite(t, graphQLOn)
		s.origin(echoQuery("Cache-Control: max-age=60, stale-if-error=60"))
		s.post(productQuery)
		s.origin(replyWith(c.status, c.answer, "Cache-Control: no-store", jsonType))
		s.wait(61)
		s.wantAnswer(s.post(productQuery), c.want, "")
		s.wait(61)
		s.wantAnswer(s.post(productQuery), c.answer, "")
	}
}

func TestPersistedQueries(t *testing.T) {
	t.Parallel()
	extension := func(document string) string {
		return fmt.Sprintf(`{"persistedQuery":{"version":1,"sha256Hash":"%x"}}`, sha256.Sum256([]byte(document)))
	}
	for _, method := range []string{"POST", "GET"} {
		s := newSite(t, graphQLOn, func(o *Options) { o.DefaultTTL = 60e9 })
		ask := func(document, hashed string) got {
			values, member := url.Values{"extensions": {extension(hashed)}}, ""
			if document != "" {
				values["query"], member = []string{document}, `"query":"`+document+`",`
			}
			if method == "GET" {
				return s.do("GET", "/?"+values.Encode())
			}
			return s.post(`{` + member + `"extensions":` + extension(hashed) + `}`)
		}
		s.origin(reply200(`{"errors":[{"message":"PersistedQueryNotFound"}]}`, jsonType))
		s.wantAnswer(ask("", "{a}"), "NotFound", "graphql-")
		s.origin(echoQuery())
		s.wantAnswer(ask("{a}", "{a}"), call(1), "graphql-registration")
		s.wantAnswer(ask("{a}", "{a}"), call(2), "graphql-registration")
		s.wantAnswer(ask("", "{a}"), call(3), "stored")
		s.wantAnswer(ask("{b}", "{a}"), call(4), "graphql-unclear")
		s.wantAnswer(ask("", "{a}"), call(3), "hit")

		s.wantAnswer(ask("{a}", "mutation{b}"), call(5), "graphql-unclear")
		s.wantAnswer(ask("", "mutation{b}"), call(6), "graphql-unknown-hash")
		s.wantAnswer(ask("mutation{b}", "mutation{b}"), call(7), "graphql-mutation")
		s.wantAnswer(ask("", "mutation{b}"), call(8), "graphql-mutation")

		s.origin(echoQuery(forAMinute))
		ask("", "{unseen}")
		s.wantAnswer(ask("", "{unseen}"), "", map[string]string{"GET": "hit", "POST": "graphql-unknown-hash"}[method])
	}
}

func TestPurgesReachGraphQLAnswers(t *testing.T) {
	t.Parallel()
	s := newSite(t, graphQLOn)
	echo := echoQuery(forAMinute, "X-GraphQL-Keys: graphql:Query cG9zdDox list:post")
	for _, purge := range []store.Purge{{Kind: store.PurgeTag, Value: "cG9zdDox"}, {Kind: store.PurgeURL, Value: s.front.URL + "/"}} {
		handle, release := held(echo)
		s.origin(handle)
		calls := s.calls()
		underWay := s.parkPosts(1, productQuery)
		s.until("the origin call", func() bool { return s.calls() > calls })
		s.purge(purge)
		close(release)
		s.wantAnswer(<-underWay, "", "detail=purged")
		s.wantAnswer(s.post(productQuery), "", "stored")
		s.wantAnswer(s.post(productQuery, "X-Api-Key: k"), "", "stored")
		s.wantAnswer(s.post(productQuery), "", "hit")
		s.purge(purge)
		s.wantAnswer(s.post(productQuery, "X-Api-Key: k"), "", "stored")
		s.purge(purge)
	}
}

func TestASignedInVisitorsAnswerIsNotShared(t *testing.T) {
	t.Parallel()
	for _, field := range []string{"Cookie: session=alice", "Authorization: Bearer alice"} {
		s := newSite(t, graphQLOn)
		s.origin(echoQuery("Cache-Control: max-age=60, public"))
		s.wantAnswer(s.post(productQuery, field), call(1), "")
		s.wantAnswer(s.post(productQuery), call(2), "stored")
	}
}

func TestReloadingGraphQL(t *testing.T) {
	t.Parallel()
	const byGet = "/?query=%7Ba%7D"
	s := newSite(t)
	s.origin(reply200(`{"errors":[{}]}`, forAMinute, jsonType))
	s.wantAnswer(s.do("GET", byGet), "errors", "stored")
	s.wantAnswer(s.send("POST", "/api/GraphQL", strings.NewReader(productQuery), jsonType), "", "fwd=method; detail=graphql-off")
	s.origin(echoQuery(forAMinute))
	s.reload(graphQLOn)
	s.wantAnswer(s.do("GET", byGet), call(1), "stored")
	s.wantAnswer(s.post(productQuery), call(2), "stored")
	found, err := s.cache.InspectQuery(context.Background(), "POST", s.front.URL+"/", http.Header{"Content-Type": {"application/json"}}, []byte(productQuery))
	if err != nil || len(found.Variants) != 1 || found.Operation != "Product" {
		t.Errorf("the inspection is %+v, %v", found, err)
	}
	s.reload(func(o *Options) { o.GraphQL = false })
	s.wantAnswer(s.post(productQuery), call(3), "detail=method")
}
