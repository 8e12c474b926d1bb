// Package graphql decides whether a request is a GraphQL query that may be
// cached, and whether an answer to one has errors.
//
// It never rewrites a request, and makes no key: the key is a digest of the client's
// exact bytes (see request.Content). Whatever two servers could read differently is Unclear.
package graphql

import (
	"context"
	"crypto/sha256"
	"strings"

	"github.com/maypok86/otter/v2"

	"github.com/herdgate/herdgate/internal/storage/table"
)

// Kind is what a request asks the origin to do.
type Kind uint8

// The kinds of request. Only a Query is known to change nothing.
const (
	// Unclear is a batch, a request that does not parse, or one that servers could read differently.
	Unclear Kind = iota
	Query
	// Mutation includes subscriptions.
	Mutation
	// Registration is a query with both its document and its hash. The origin must see it, to learn the hash.
	Registration
	// UnknownHash names a document that no replica has seen.
	UnknownHash
	// NotGraphQL is a URL without any of GraphQL's parameters.
	NotGraphQL
)

// Operation is the operation that a request selects.
type Operation struct {
	Kind Kind
	// Name is empty, or a valid GraphQL name of at most maxName bytes.
	Name string
}

// Request is what a request's own bytes say. For a hash alone its Kind is UnknownHash, until Reader.Resolve finds the document.
type Request struct {
	Operation
	// hash is that of a persisted query. It is empty if the request has none, or one that is not its document's.
	hash string
	// operations describes the document, if the request has both a document and its hash.
	operations operations
}

// maxRemembered bounds the memory of each of a Reader's three tables.
const maxRemembered = 2 << 20

// Reader reads requests, and remembers recent ones so that an equal one is not parsed again. It is safe for concurrent use.
type Reader struct {
	requests  table.Table[[sha256.Size]byte, Request]
	parsed    table.Table[[sha256.Size]byte, operations]
	documents *documents
}

// NewReader returns a Reader that shares the persisted queries it learns through notes.
func NewReader(notes Notes) *Reader {
	return &Reader{
		documents: newDocuments(notes),
		requests: otter.Must(&otter.Options[[sha256.Size]byte, Request]{
			MaximumWeight: maxRemembered,
			Weigher:       func(_ [sha256.Size]byte, r Request) uint32 { return recordSize + uint32(len(r.operations)) },
		}),
		parsed: otter.Must(&otter.Options[[sha256.Size]byte, operations]{
			MaximumWeight: maxRemembered,
			Weigher:       func(_ [sha256.Size]byte, o operations) uint32 { return recordSize + uint32(len(o)) },
		}),
	}
}

// parseOnce is for the many requests that have the same document and other variables.
func (r *Reader) parseOnce(text string) operations {
	digest := sha256.Sum256([]byte(text))
	found, known := r.parsed.GetIfPresent(digest)
	if !known {
		found = parseDocument(text)
		r.parsed.Set(digest, found)
	}
	return found
}

// ReadBody reads a request with a body. digest must stand for both contentType and body.
func (r *Reader) ReadBody(digest [sha256.Size]byte, contentType string, body []byte) Request {
	request, found := r.requests.GetIfPresent(digest)
	if !found {
		request = parseBody(contentType, body, r.parseOnce)
		r.requests.Set(digest, request)
	}
	return request
}

// ReadURL reads a GET, from its URL or from its path and query.
func (r *Reader) ReadURL(url string) Request {
	question := strings.IndexByte(url, '?')
	if question < 0 {
		return Request{Operation: Operation{Kind: NotGraphQL}}
	}
	digest := sha256.Sum256([]byte(url[question:])) // no text that is digested for a body starts with "?"
	request, found := r.requests.GetIfPresent(digest)
	if !found {
		request = parseQueryString(url[question+1:], r.parseOnce)
		r.requests.Set(digest, request)
	}
	return request
}

// Resolve learns the document of a request that registers one, and finds that of a hash. It may ask the fleet.
func (r *Reader) Resolve(ctx context.Context, request Request) Operation {
	if request.operations != "" {
		r.documents.learn(ctx, request.hash, request.operations)
	} else if request.hash != "" {
		r.documents.refresh(ctx, request.hash)
	}
	return r.Known(request)
}

// Known is Resolve with what this replica knows already. It changes nothing and never waits.
func (r *Reader) Known(request Request) Operation {
	if request.Kind != UnknownHash {
		return request.Operation
	}
	document, found := r.documents.known.GetIfPresent(request.hash)
	if !found {
		return request.Operation
	}
	return document.operations.choose(request.Name)
}
