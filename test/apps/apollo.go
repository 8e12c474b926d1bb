package apps

import (
	"encoding/json"
	"net"
	"net/http"
	"strings"
	"testing"
)

// Apollo starts a small catalog on Apollo Server. It has no preset and no pages: Preset only names its folder in testdata.
func Apollo(t testing.TB) *App {
	t.Helper()
	app := newApp(t, "apollo", "/graphql?page=%d")
	app.Pages = nil
	sources := app.sources(t)
	need(t, sources+"/node_modules/@apollo/server", "run `npm ci` in "+sources)
	host, port, err := net.SplitHostPort(app.address)
	must(t, err)
	serve(t, "tcp", app.address, nil, "node", sources+"/server.mjs", host, port)
	return app
}

// ApolloJob is the Job of testdata/apollo/client.mjs.
type ApolloJob struct {
	URLs      []string         `json:"urls"`
	Get       bool             `json:"get"`
	Persisted bool             `json:"persisted"`
	Together  bool             `json:"together"`
	Document  string           `json:"document"`
	Variables []map[string]int `json:"variables"`
}

// ApolloClient runs a job against sites. It returns the data or error of each operation, and how many requests Apollo Server got.
func (a *App) ApolloClient(t testing.TB, job ApolloJob, sites ...*Site) (answers []string, originCalls int) {
	t.Helper()
	for _, site := range sites {
		job.URLs = append(job.URLs, site.Proxy.URL+"/graphql")
	}
	argument, err := json.Marshal(job)
	must(t, err)
	before := a.apolloRequests(t)
	output := run(t, nil, "node", a.sources(t)+"/client.mjs", string(argument))
	return strings.Split(output, "\n"), a.apolloRequests(t) - before
}

func (a *App) apolloRequests(t testing.TB) int {
	t.Helper()
	response, err := http.Post("http://"+a.address, "application/json", strings.NewReader(`{"query":"{requests}"}`))
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	var answer struct{ Data struct{ Requests int } }
	must(t, json.NewDecoder(response.Body).Decode(&answer))
	return answer.Data.Requests
}
