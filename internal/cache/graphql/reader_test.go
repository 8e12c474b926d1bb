package graphql

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

// fleetNotes stands for Redis.
type fleetNotes struct {
	texts  map[string]string
	writes int
	down   bool
}

func (n *fleetNotes) Note(_ context.Context, name string) string { return n.texts[name] }

func (n *fleetNotes) SetNote(_ context.Context, name, text string, _ time.Duration) bool {
	if n.down {
		return false
	}
	n.texts[name] = text
	n.writes++
	return true
}

func newNotes() *fleetNotes { return &fleetNotes{texts: map[string]string{}} }

func quote(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

func withDocument(document string) string { return `{"query":` + quote(document) + `}` }

func selecting(document, name string) string {
	return `{"query":` + quote(document) + `,"operationName":` + quote(name) + `}`
}

func extensionFor(document string) string {
	return `{"persistedQuery":{"version":1,"sha256Hash":"` + hashOf(document) + `"}}`
}

func hashAlone(document string) string { return `{"extensions":` + extensionFor(document) + `}` }

func registering(document, hashed string) string {
	return `{"query":` + quote(document) + `,"extensions":` + extensionFor(hashed) + `}`
}

func post(r *Reader, body string) Operation {
	return r.Resolve(context.Background(), r.ReadBody(sha256.Sum256([]byte(body)), "application/json", []byte(body)))
}

func TestBodies(t *testing.T) {
	const both = "query A { a } mutation B { b }"
	for want, bodies := range map[Operation][]string{
		{Query, ""}: {
			withDocument("{ a }"), withDocument("\ufeff# mutation\n{ mutation(x: \"mutation { b }\") }"), withDocument("fragment F on Q { a } query { ...F }"),
			`{"query":"{a}","operationName":null,"variables":null,"extensions":null}`, `{"qu\u0065ry":"{a}","operationName":""}`,
			`{"query":"{a}","variables":{"query":"mutation{b}"},"extensions":{"clientLibrary":{"name":"@apollo/client"}}}`,
		},
		{Query, "A"}:        {withDocument("query A($id: ID! = 1) { a(id: $id) }"), selecting(both, "A")},
		{Registration, "A"}: {registering("query A { a }", "query A { a }")},
		{Mutation, ""}: {
			withDocument("mutation { b }"), withDocument("# query\r,,\tmutation{b}"), `{"query":"\u006dutation{b}"}`,
			withDocument("subscription { b }"), withDocument("fragment query on M { b } mutation { ...query }"),
			registering("mutation { b }", "mutation { b }"),
		},
		{Mutation, "B"}:     {selecting(both, "B")},
		{Mutation, "query"}: {withDocument("mutation query { b }")},
		{UnknownHash, ""}:   {hashAlone("{ never }")},
		{Unclear, ""}: {
			"", "null", "{}", "{ a }", `{"query":1}`, `{"query":""}`, `[` + withDocument("{a}") + `]`, "\ufeff" + withDocument("{a}"),
			withDocument("{a}") + withDocument("mutation{b}"),
			`{"query":"mutation{b}","query":"{a}"}`, `{"query":"{a}","qu\u0065ry":"mutation{b}"}`, `{"query":"{a}","Query":"mutation{b}"}`,
			`{"query":"{a}","id":"7"}`, `{"query":"{a}","variables":{"a":1,"a":2}}`, `{"query":"{a}","extensions":"{}"}`,
			`{"query":"{a(x:\"\ud800\")}"}`, "{\"query\":\"{a(x:\\\"\xff\\\")}\"}", `{"query":"{a}"/**/}`,
			withDocument(both), selecting(both, "C"), selecting(both, "a"), selecting("{ a }", "A"), selecting("query A { a }", "A\n"),
			selecting("query A { a } mutation A { b }", "A"), selecting("query A { a } mutation a { b }", "A"),
			withDocument("{ a } mutation B { b }"), withDocument("fragment F on Q { a }"), withDocument("type Query { a: Int }"), withDocument("{ a"),
			withDocument("#\u2028mutation { b } #\n{ a }"), withDocument(`{ a(x: """a"""") }`),
			withDocument(strings.Repeat("{a", 100000) + strings.Repeat("}", 100000)), withDocument("{" + strings.Repeat("a ", maxTokens) + "}"),
			`{"query":"{a}","variables":` + strings.Repeat("[", 100000) + strings.Repeat("]", 100000) + `}`,
			registering("{ a }", "{ b }"), strings.Replace(hashAlone("{a}"), ":1", ":2", 1), strings.Replace(hashAlone("{a}"), "sha256Hash", "SHA256Hash", 1),
			strings.Replace(registering("{a}", "mutation{b}"), "persistedQuery", "PersistedQuery", 1),
			`{"extensions":{"persistedQuery":{"version":1,"sha256Hash":"{tag}"}}}`,
		},
	} {
		for _, body := range bodies {
			if got := post(NewReader(newNotes()), body); got != want {
				t.Errorf("%.200q is %v, want %v", body, got, want)
			}
		}
	}
}

func TestContentTypes(t *testing.T) {
	for contentType, want := range map[string]Kind{
		"application/json": Query, "Application/JSON; charset=UTF-8": Query,
		"": Unclear, "text/plain": Unclear, "application/x-www-form-urlencoded": Unclear, "application/json; charset=utf-7": Unclear,
		`application/json; x="multipart/form-data"`: Unclear, "application/json, text/plain": Unclear, "application/graphql": Unclear,
	} {
		if got := parseBody(contentType, []byte(withDocument("{a}")), parseDocument).Kind; got != want {
			t.Errorf("a query of type %q is of kind %d, want %d", contentType, got, want)
		}
	}
	for document, want := range map[string]Kind{"{a}": Query, "mutation{b}": Mutation} {
		if got := parseBody("application/graphql", []byte(document), parseDocument).Kind; got != want {
			t.Errorf("the bare document %q is of kind %d, want %d", document, got, want)
		}
	}
}

func TestURLs(t *testing.T) {
	extensions := "extensions=" + url.QueryEscape(extensionFor("{a}"))
	for want, queries := range map[Operation][]string{
		{NotGraphQL, ""}:   {"", "?", "?graphql", "?id=2&q=mutation"},
		{Query, ""}:        {"?query={a}", "?graphql&query=%7Ba%7D&variables=%7B%7D&lang=fr"},
		{Query, "A"}:       {"?query=query+A{a}mutation+B{b}&operationName=A"},
		{Mutation, ""}:     {"?query=mutation{b}", "?%71uery=%6dutation{b}"},
		{Registration, ""}: {"?query={a}&" + extensions},
		{UnknownHash, ""}:  {"?" + extensions, "?queryId=7"},
		{Unclear, ""}: {
			"?query={a}&query=mutation{b}", "?query={a};query=mutation{b}", "?query={a}&Query=mutation{b}", "?query={a}&+query[]=mutation{b}",
			"?QUERY=mutation{b}", "?query={a}&id=7", "?query={a}&_method=POST", "?query={a}&x=%zz", "?variables={}", "?query={b}&" + extensions,
		},
	} {
		for _, query := range queries {
			if got := NewReader(newNotes()).ReadURL("/graphql" + query).Operation; got != want {
				t.Errorf("%q is %v, want %v", query, got, want)
			}
		}
	}
}

func TestAHashIsLearntOnlyFromItsOwnDocument(t *testing.T) {
	const query, mutation = "query A { a }", "mutation B { b }"
	notes := newNotes()
	one, other := NewReader(notes), NewReader(notes)
	post(one, registering(query, mutation))
	if got := post(one, hashAlone(mutation)); got.Kind != UnknownHash || notes.writes > 0 {
		t.Fatalf("after a false registration the hash is %v, with %d notes", got, notes.writes)
	}
	post(one, registering(query, query))
	post(one, registering(mutation, mutation))
	post(one, registering(mutation, query))
	for _, reader := range []*Reader{one, other} {
		for document, want := range map[string]Operation{query: {Query, "A"}, mutation: {Mutation, "B"}} {
			if got := post(reader, hashAlone(document)); got != want {
				t.Errorf("the hash of %q is %v, want %v", document, got, want)
			}
		}
	}
	if got := notes.texts[notePrefix+hashOf(query)]; got != "query A\n" {
		t.Errorf("the fleet's note is %q", got)
	}
}

func TestANoteIsRenewedWhileItsHashIsUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		notes := newNotes()
		reader := NewReader(notes)
		notes.down = true
		post(reader, registering("{a}", "{a}"))
		notes.down = false
		for i, step := range []struct {
			pause  time.Duration
			writes int
		}{{0, 0}, {2 * time.Minute, 1}, {noteRenewal / 2, 1}, {noteRenewal, 2}} {
			time.Sleep(step.pause)
			if got := post(reader, hashAlone("{a}")); got.Kind != Query || notes.writes != step.writes {
				t.Errorf("step %d: %v after %d writes, want a query after %d", i, got, notes.writes, step.writes)
			}
		}
	})
}

func TestAnEqualBodyIsNotParsedAgain(t *testing.T) {
	reader, digest := NewReader(newNotes()), [sha256.Size]byte{1}
	reader.ReadBody(digest, "application/json", []byte(withDocument("query A { a }")))
	if got := reader.ReadBody(digest, "", nil).Operation; got != (Operation{Query, "A"}) {
		t.Errorf("the second reading is %v", got)
	}
}

func TestTheTablesAreBounded(t *testing.T) {
	t.Parallel()
	const most = maxRemembered / recordSize
	reader := NewReader(newNotes())
	for i := range most + 1000 {
		document := fmt.Sprintf("{a%d}", i)
		post(reader, registering(document, document))
	}
	reader.requests.CleanUp()
	reader.parsed.CleanUp()
	reader.documents.known.CleanUp()
	for _, size := range []int{reader.requests.EstimatedSize(), reader.parsed.EstimatedSize(), reader.documents.known.EstimatedSize()} {
		if size > most {
			t.Errorf("a table holds %d records, want at most %d", size, most)
		}
	}
}

// The generator knows which operation the specification selects, however the document and the JSON are spelt.
func TestOnlyASelectedQueryIsAQuery(t *testing.T) {
	gap := rapid.SampledFrom([]string{" ", "\n", "\r", ",", "\t", "\ufeff", " # query Z { z }\n", "#mutation {\r"})
	field := rapid.SampledFrom([]string{"a", "query", "mutation", `a(x: "} query Z { #")`, `a(x: """ } \""" mutation { """)`, "... on query { a }"})
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SampledFrom([]string{"", "A", "B", "query", "mutation"})
		wanted, document := names.Draw(t, "operationName"), ""
		count, selected, seen, valid := rapid.IntRange(1, 3).Draw(t, "operations"), "", map[string]bool{}, true
		for range count {
			keyword, name := rapid.SampledFrom([]string{"query", "mutation", "subscription"}).Draw(t, "keyword"), names.Draw(t, "name")
			for _, token := range []string{keyword, name, "{", field.Draw(t, "field"), "}"} {
				document += token + gap.Draw(t, "gap")
			}
			if name == wanted || wanted == "" && count == 1 {
				selected = keyword
			}
			valid = valid && !seen[name] && (name != "" || count == 1)
			seen[name] = true
		}
		body := selecting(document, wanted)
		if rapid.Bool().Draw(t, "escaped") {
			body = strings.ReplaceAll(body, "m", `\u006d`)
		}
		byGet := parseQueryString(url.Values{"query": {document}, "operationName": {wanted}}.Encode(), parseDocument)
		byPost := parseBody("application/json", []byte(body), parseDocument)
		if byGet != byPost || (byPost.Kind == Query) != (valid && selected == "query") {
			t.Fatalf("%s is %v by POST and %v by GET; it selects %q", body, byPost, byGet, selected)
		}
	})
}

// encoding/json is the second parser: it ignores letter case, and takes the last of repeated names.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		withDocument("{a}"), selecting("query A{a} mutation B{b}", "A"), registering("{a}", "{a}"), hashAlone("{a}"),
		`{"query":"{a}","QUERY":"mutation{b}"}`, "query={a}&operationName=", `{"data":{"a":1},"errors":[]}`, `{"errors":[{"message":"no"}]}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		request := parseBody("application/json", []byte(text), parseDocument)
		if !isName(request.Name) || !isName(parseQueryString(text, parseDocument).Name) {
			t.Fatal("a name may not be shown")
		}
		if request.Kind == Query || request.Kind == Registration {
			var lenient struct{ Query, OperationName string }
			err := json.Unmarshal([]byte(text), &lenient)
			if err != nil || parseDocument(lenient.Query).choose(lenient.OperationName).Kind != Query {
				t.Fatalf("another parser finds no query: %+v, %v", lenient, err)
			}
			if request.hash != "" && request.hash != hashOf(lenient.Query) {
				t.Fatal("a hash was bound to another document")
			}
		}
		if ReadAnswer(strings.NewReader(text)) == Data {
			var lenient struct{ Errors []json.RawMessage }
			err := json.Unmarshal([]byte(text), &lenient)
			if err != nil || len(lenient.Errors) > 0 {
				t.Fatalf("another parser finds errors: %s, %v", lenient.Errors, err)
			}
		}
	})
}
