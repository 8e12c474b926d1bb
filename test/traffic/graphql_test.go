package traffic

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

const (
	secretQuery   = `{"query":"query Product($id: ID) { hiddenField(id: $id) }","variables":{"id":"hidden-value"}}`
	graphQLAnswer = `{"data":{"a":1}}`
)

func answerQuery(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "max-age=600")
	_, _ = io.WriteString(w, graphQLAnswer)
}

func (s *site) queryRequest(body string) *http.Request {
	return s.request(http.MethodPost, "/graphql", strings.NewReader(body), "Content-Type", "application/json")
}

func (s *site) query(body string) *reply {
	s.t.Helper()
	return s.send(s.queryRequest(body))
}

func TestAFleetFetchesAQueryOnceAndKeepsNoBody(t *testing.T) {
	t.Parallel()
	dump, disk := t.TempDir(), t.TempDir()
	redis := rig.TestRedis(t, "--appendonly", "yes", "--appendfsync", "always", "--dir", dump)
	flags := []string{"--graphql", "on", "--redis-url", redis.URL, "--access-log=true"}
	one := ownSite(t, plain, "", answerQuery, append(flags, "--disk-path", disk)...)
	fleet := []*site{one, one.beside(rig.TestProxy(t, append(flags, "--origin", one.origin.URL)...))}
	var clients sync.WaitGroup
	for i := range 50 {
		clients.Go(func() {
			s := fleet[i%2]
			if _, body, err := s.fetch(s.queryRequest(secretQuery)); body != graphQLAnswer {
				t.Errorf("got %q, %v", body, err)
			}
		})
	}
	clients.Wait()
	one.wantCalls(1)

	// A hash that one replica has learnt outlasts its restart, and a purge of everything.
	hash := fmt.Sprintf(`"extensions":{"persistedQuery":{"version":1,"sha256Hash":"%x"}}}`, sha256.Sum256([]byte("{hiddenField}")))
	one.query(`{"query":"{hiddenField}",`+hash).want(200, graphQLAnswer)
	one.get("/graphql?query=query+ByGet%7Ba%7D").want(200, graphQLAnswer)
	one.get("/graphql?query=query+ByGet%7Ba%7D").want(200, graphQLAnswer).wantCacheStatus("hit")
	must(t, one.proxy.Stop())
	log := one.proxy.Output()
	must(t, one.proxy.Restart())
	one.query(secretQuery).want(200, graphQLAnswer).wantCacheStatus("hit")
	command(t, one, "purge", "--all")
	one.query("{"+hash).want(200, graphQLAnswer).wantCacheStatus("stored")
	fleet[1].query("{"+hash).want(200, graphQLAnswer)
	one.wantCalls(4)

	kept := log
	for _, dir := range []string{dump, disk} {
		must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, _ error) error {
			content, _ := os.ReadFile(filepath.Join(dir, path)) // a folder has none
			kept += string(content)
			return nil
		}))
	}
	if strings.Contains(kept, "hidden") || !strings.Contains(kept, graphQLAnswer) || !strings.Contains(kept, ":note:graphql:") {
		t.Error("Redis, the disk and the log must have the answer and the hash, and nothing of the query's body")
	}
	if strings.Count(log, "operation=Product") != 25 || strings.Count(log, "operation=ByGet") != 2 {
		t.Errorf("the log does not name each operation:\n%s", log)
	}
}

func command(t *testing.T, s *site, args ...string) string {
	t.Helper()
	output, err := exec.Command(rig.Binary(t, "."), append(args, "--admin", s.proxy.AdminURL)...).CombinedOutput()
	if err != nil {
		t.Fatalf("herdgate %q: %v\n%s", args, err, output)
	}
	return string(output)
}

func TestExplainTakesABodyAndSendsNoMutation(t *testing.T) {
	t.Parallel()
	config := filepath.Join(t.TempDir(), "herdgate.yaml")
	must(t, os.WriteFile(config, []byte("routes:\n  - match: {path: /graphql}\n    graphql: on\n"), 0o600))
	s := ownSite(t, plain, "", answerQuery, "--config", config)
	for _, c := range []struct {
		args  []string
		want  string
		calls int64
	}{
		{[]string{"/graphql", "-d", `{"query":"mutation Buy { buy }"}`}, "(graphql-mutation)", 0},
		{[]string{"/old/graphql", "-d", secretQuery}, "HERDGATE_GRAPHQL=on", 0},
		{[]string{"/old/graphql", "--no-fetch"}, "HERDGATE_GRAPHQL=on", 0},
		{[]string{"/graphql", "-d", secretQuery}, "This URL is cached", 1},
		{[]string{"/graphql", "-d", secretQuery}, "operation is Product", 1},
		{[]string{"/graphql", "-d", secretQuery + " ", "--no-fetch"}, "This URL is not cached", 1},
		{[]string{"/search", "-X", "QUERY", "-d", "q=1"}, "This URL is cached", 2},
	} {
		if output := command(t, s, append([]string{"explain", "--proxy", s.proxy.URL}, c.args...)...); !strings.Contains(output, c.want) {
			t.Errorf("explain %q lacks %q:\n%s", c.args, c.want, output)
		}
		s.wantCalls(c.calls)
	}
}

func TestPipelinedQueriesEachGetTheirOwnAnswer(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = fmt.Fprintf(w, `{"data":{"a":"%s %x"}}`, r.Method, sha256.Sum256(body))
	}, "--graphql", "on")
	var sent string
	var want []string
	for _, method := range []string{"POST", "POST", "QUERY", "QUERY", "POST"} {
		for _, size := range []int{1, 3000, 1, 20000, 40000, 2} {
			body := `{"query":"{` + strings.Repeat("a", size) + `}"}`
			sent += s.head(method, "/graphql", "Content-Type: application/json", fmt.Sprint("Content-Length: ", len(body))) + body
			want = append(want, fmt.Sprintf(`{"data":{"a":"%s %x"}}`, method, sha256.Sum256([]byte(body))))
		}
	}
	connection := s.dial().write(sent + "\r\n" + s.head("GET", "/"))
	for _, answer := range want {
		connection.reply().want(200, answer)
	}
	connection.reply().want(200, fmt.Sprintf(`{"data":{"a":"GET %x"}}`, sha256.Sum256(nil)))
	s.wantCalls(11)
}

func TestAHugeBodyIsPassedBeforeItHasArrived(t *testing.T) {
	t.Parallel()
	s := ownSite(t, plain, "", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Connection", "close")
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	}, "--graphql", "on")
	s.dial().write(s.head("POST", "/graphql", "Content-Type: application/json", "Content-Length: 1073741824")).
		reply().wantStatus(http.StatusRequestEntityTooLarge).wantCacheStatus("detail=query-too-large")
}

func TestOnlyAQueryIsRepeatedOnAnotherServer(t *testing.T) {
	t.Parallel()
	var breaks atomic.Bool
	s := ownSite(t, plain, "", func(w http.ResponseWriter, r *http.Request) {
		if breaks.Swap(false) {
			panic(http.ErrAbortHandler)
		}
		answerQuery(w, r)
	})
	second := plain.startOrigin(t, s.origin.Config.Handler)
	config := filepath.Join(t.TempDir(), "herdgate.yaml")
	must(t, os.WriteFile(config, fmt.Appendf(nil, "origin: api\norigins:\n  api: {servers: [%q, %q]}\n", s.origin.URL, second.URL), 0o600))
	both := s.beside(rig.TestProxy(t, "--graphql", "on", "--config", config))
	for _, c := range []struct {
		request *http.Request
		status  int
	}{
		{both.queryRequest(secretQuery), 200},
		{both.queryRequest(`{"query":"mutation{buy}"}`), 502},
		{both.request(http.MethodGet, "/graphql?query=mutation%7Bbuy%7D", nil), 502},
	} {
		breaks.Store(true)
		both.send(c.request).wantStatus(c.status).rest()
	}
	s.wantCalls(2 + 1 + 1)
}
