package graphql

import (
	"crypto/sha256"
	"encoding/hex"
	"mime"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// parameters are those of GraphQL over HTTP.
type parameters struct {
	Query         *string        `json:"query"`
	OperationName string         `json:"operationName"`
	Variables     jsontext.Value `json:"variables"`
	Extensions    extensions     `json:"extensions"`
}

type extensions map[string]jsontext.Value

// persistedQuery is the extension of Apollo's automatic persisted queries.
type persistedQuery struct {
	Version int    `json:"version"`
	Hash    string `json:"sha256Hash"`
}

// decodeStrictly refuses repeated names, invalid UTF-8, trailing text, and any member that into lacks, as "Query" or "id".
func decodeStrictly[T parameters | extensions | persistedQuery](text []byte, into *T) bool {
	return json.Unmarshal(text, into, json.RejectUnknownMembers(true)) == nil
}

func parseBody(contentType string, body []byte, parse documentParser) Request {
	mediaType, attributes, err := mime.ParseMediaType(contentType)
	if strings.EqualFold(attributes["charset"], "utf-8") {
		delete(attributes, "charset")
	}
	var given parameters
	switch {
	case err != nil, len(attributes) > 0: // some servers look for a media type anywhere in the field
	case mediaType == "application/graphql" && utf8.Valid(body):
		given.Query = new(string(body))
		return given.request(parse)
	case mediaType == "application/json" && decodeStrictly(body, &given):
		return given.request(parse)
	}
	return Request{}
}

func parseQueryString(query string, parse documentParser) Request {
	if !hasName(query, isParameter) {
		return Request{Operation: Operation{Kind: NotGraphQL}}
	}
	values, err := url.ParseQuery(query)
	if err != nil {
		return Request{}
	}
	var given parameters
	identified := false
	for name, list := range values {
		valid := len(list) == 1 && utf8.ValidString(list[0])
		switch name {
		case "query":
			given.Query = &list[0]
		case "operationName":
			given.OperationName = list[0]
		case "extensions":
			valid = valid && decodeStrictly([]byte(list[0]), &given.Extensions)
		case "variables":
		case "id", "queryId", "documentId", "doc_id": // how WPGraphQL, Relay and others name a document that the server keeps
			identified = true
		default:
			valid = !mayBeParameter(plainName(name))
		}
		if !valid {
			return Request{}
		}
	}
	switch persisted := given.Extensions["persistedQuery"] != nil; {
	case !isName(given.OperationName), identified && (given.Query != nil || persisted):
		return Request{}
	case identified:
		return Request{Operation: Operation{Kind: UnknownHash, Name: strings.Clone(given.OperationName)}}
	}
	return given.request(parse)
}

// HasParameters reports whether a server may find one of GraphQL's parameters in
// the query of a URL. Some servers prefer those to the ones in a POST's body.
func HasParameters(target string) bool {
	_, query, _ := strings.Cut(target, "?")
	return hasName(query, mayBeParameter)
}

// IsInURL reports whether a GET for this URL is a GraphQL request.
func IsInURL(target string) bool {
	_, query, _ := strings.Cut(target, "?")
	return hasName(query, isParameter)
}

func hasName(query string, match func(plainName string) bool) bool {
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == ';' }) {
		escaped, _, _ := strings.Cut(pair, "=")
		name, err := url.QueryUnescape(escaped)
		if err != nil || match(plainName(name)) {
			return true
		}
	}
	return false
}

func isParameter(plain string) bool {
	switch plain {
	case "query", "operationname", "variables", "extensions", "queryid", "documentid", "docid":
		return true
	}
	return false
}

// mayBeParameter adds the names that can change the operation, but that other URLs have too.
func mayBeParameter(plain string) bool {
	return isParameter(plain) || plain == "id" || plain == "method"
}

// plainName removes the differences that some servers ignore in a name, as in "Query", " query[]" and "_method".
func plainName(name string) string {
	name = strings.TrimLeft(name, " []")
	return strings.ToLower(separators.Replace(name[:strings.IndexAny(name+"]", "[]\x00")]))
}

var separators = strings.NewReplacer("_", "", "-", "", ".", "", " ", "")

func (p *parameters) request(parse documentParser) Request {
	hash, valid := p.Extensions.hash()
	switch {
	case !valid, !isName(p.OperationName), p.Query == nil && hash == "":
		return Request{}
	case p.Query == nil:
		return Request{Operation: Operation{Kind: UnknownHash, Name: strings.Clone(p.OperationName)}, hash: hash}
	case hash != "" && hash != hashOf(*p.Query):
		return Request{}
	}
	found := parse(*p.Query)
	request := Request{Operation: found.choose(p.OperationName)}
	request.Name = strings.Clone(request.Name) // or the table would keep the whole list
	if hash != "" && found != "" {
		request.hash, request.operations = hash, found
		if request.Kind == Query {
			request.Kind = Registration
		}
	}
	return request
}

// hash returns the hash of a persisted query, or "" if there is none.
func (e extensions) hash() (hash string, valid bool) {
	const name = "persistedQuery"
	for other := range e {
		if other != name && strings.EqualFold(other, name) {
			return "", false
		}
	}
	if e[name] == nil {
		return "", true
	}
	var persisted persistedQuery
	valid = decodeStrictly(e[name], &persisted)
	isHash := len(persisted.Hash) == 2*sha256.Size && strings.Trim(persisted.Hash, "0123456789abcdef") == ""
	return persisted.Hash, valid && persisted.Version == 1 && isHash
}

func hashOf(document string) string {
	sum := sha256.Sum256([]byte(document))
	return hex.EncodeToString(sum[:])
}
