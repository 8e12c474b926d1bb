package main

import (
	"bytes"
	"fmt"
	"strings"
	"time"
)

const (
	// A key under graphQLPrefix is not a path. It is a variable of a query, and all queries are POSTs to one URL.
	graphQLPrefix = "/graphql/"
	querySize     = 2 << 10
	// The answer has a usual 1 KiB body between these.
	answerStart, answerEnd = `{"data":{"text":"`, `"}}`
)

var graphQLHit = workload{
	name: "graphql-hit", title: "1 KiB hit for a GraphQL query of 2 KiB, beside a GET's", contenders: []string{herdgate, herdgateGraphQL}, run: race{
		traffic: traffic{pattern: oneKey, prefix: smallPrefix}, expect: memoryHits,
		rounds: judgedRounds, duration: time.Second, goals: []goal{{herdgateGraphQL, cost, herdgate, atMost(3)}},
	}.run,
}

var queryDocument = "query Text($key: String!) { text(key: $key) { " + strings.Repeat("field ", querySize/len("field ")) + "} }"

// queryRequest returns the whole request for a key.
func queryRequest(key string) string {
	body := `{"query":"` + queryDocument + `","variables":{"key":"` + key + `"}}`
	return "POST /graphql" + requestTail([]string{"Content-Type: application/json", fmt.Sprint("Content-Length: ", len(body))}) + body
}

// answerToQuery returns the origin's body for that of a queryRequest.
func answerToQuery(body []byte) []byte {
	_, key, _ := bytes.Cut(body, []byte(`"key":"`))
	return answerFor(strings.TrimSuffix(string(key), `"}}`))
}

func answerFor(key string) []byte {
	return fmt.Append(nil, answerStart, key, string(filler[len(key):smallSize]), answerEnd)
}
