package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// answer is a response from the origin together with the request that got it.
type answer struct {
	key     string
	request http.Header
	status  int
	// header is without hop-by-hop fields. For a 304 it is the stored one, updated.
	header http.Header
	tags   []string
	// length is the body's, or -1.
	length   int64
	trailers bool
	// earlierVary is the Vary that the key had before this answer.
	earlierVary string
	// asked and arrived are on the store's clock. wall is the date at arrival.
	asked, arrived store.Instant
	wall           time.Time
}

// terms is how a response may be shared.
type terms struct {
	directives
	vary     string
	lifetime time.Duration
	source   source
	flags    uint32
}

// mayShare is the one decision on whether a response may be given to anyone
// but the client that asked for it (RFC 9111 §3). Misses, revalidations,
// refreshes, 304s, POSTs and PUT /entries all come through it.
func (h *Handler) mayShare(a *answer) (t terms, refusal Reason) {
	t.directives = readDirectives(a.header)
	authorized := len(a.request["Authorization"]) > 0
	switch {
	case t.mustUnderstand && http.StatusText(a.status) == "":
		return t, reasonStatus
	case t.noStore && !t.mustUnderstand:
		return t, reasonNoStore
	case t.private:
		return t, reasonPrivate
	case len(a.header["Set-Cookie"]) > 0 && h.options.SetCookie == CookieBypass:
		return t, reasonSetCookie
	case authorized && !t.public && !t.sharedMaxAge.given && !t.mustRevalidate:
		return t, reasonAuthorization
	case neverStored(a.status):
		return t, reasonStatus
	case isEndless(a.header.Get("Content-Type")):
		return t, reasonEventStream
	case a.length > h.options.MaxObjectSize:
		return t, reasonTooLarge
	case a.trailers:
		return t, reasonTrailers
	case len(a.tags) > maxTags:
		return t, reasonTooManyTags
	case headerSize(a.header) > maxStoredHeader:
		return t, reasonLargeHeader
	}
	var selectable bool
	if t.vary, selectable = varyOf(a); !selectable {
		return t, reasonVary
	}

	t.lifetime, t.source = h.lifetime(a, t.directives)
	staleWindow := !t.noCache && !t.mustRevalidate && !t.proxyRevalidate && t.staleWhileRevalidate.value+t.staleIfError.value > 0
	reusable := t.lifetime > 0 || staleWindow
	// Validation alone does not prove that a page is the same for two users. Last-Modified and ETags
	// made of size and time cannot tell them apart, and frameworks add "public, max-age=0" unasked.
	stated := t.lifetime > 0 && t.source.stated() || t.lifetime <= 0 && staleWindow && t.public
	switch {
	case !t.source.stated() && !t.public && !cacheableByDefault(a.status):
		return t, reasonStatus
	case !reusable && !hasValidator(a.header):
		return t, reasonNoFreshness
	case !stated && hasCredentials(headerFields(a.request)):
		return t, reasonCredentials
	}

	t.flags = uint32(t.source) << sourceShift
	for flag, set := range map[uint32]bool{
		flagAlwaysValidate: !reusable,
		flagNoStale:        t.noCache || t.mustRevalidate || t.proxyRevalidate || t.sharedMaxAge.given,
		flagAnonymousOnly:  !stated,
		flagAuthorized:     hasToken(headerFields(a.request)),
	} {
		if set {
			t.flags |= flag
		}
	}
	return t, ""
}

// varyOf adds to the origin's Vary whatever this proxy sent that may have shaped the response.
func varyOf(a *answer) (string, bool) {
	lines := append(unkeyedForwarding(a.request), a.header["Vary"]...)
	// An origin that compresses may never say so. Its plain answer must not then displace the compressed one.
	if len(a.header["Content-Encoding"]) > 0 || slices.Contains(strings.Split(a.earlierVary, ","), "Accept-Encoding") {
		lines = append(lines, "Accept-Encoding")
	}
	vary, selectable := keying.Vary(lines)
	// The origin saw the client's address in these, which no later request's own header has.
	byAddress := slices.ContainsFunc(strings.Split(vary, ","), func(field string) bool { return field == "X-Forwarded-For" || field == "Forwarded" })
	return vary, selectable && !byAddress
}

// neverStored has partial and interim answers, and the codes that RFC 6585 keeps out of caches.
func neverStored(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable,
		http.StatusPreconditionRequired, http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge,
		http.StatusNetworkAuthenticationRequired:
		return true
	}
	return status < http.StatusOK
}

// cacheableByDefault is RFC 9110 §15.1's "heuristically cacheable".
func cacheableByDefault(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

// isFailure has the statuses that count as an error for stale-if-error (RFC 5861 §4).
func isFailure(status int) bool { return status == 500 || status >= 502 && status <= 504 }

func isNegative(status int) bool { return status == http.StatusNotFound || status == http.StatusGone }

func isEndless(contentType string) bool {
	contentType = strings.ToLower(contentType)
	return strings.HasPrefix(contentType, "text/event-stream") || strings.HasPrefix(contentType, "multipart/x-mixed-replace")
}

func hasValidator(header http.Header) bool {
	return header.Get("Etag") != "" || header.Get("Last-Modified") != ""
}

func headerSize(header http.Header) (size int) {
	for field, values := range header {
		for _, value := range values {
			size += len(field) + len(value) + len(": \r\n")
		}
	}
	return size
}

// stored makes what is kept of a shareable answer, all but the body. own has
// the fields that go only to the client that caused the fetch.
func (h *Handler) stored(a *answer, t terms) (response store.Response, own http.Header) {
	header := a.header.Clone()
	if h.options.SetCookie == CookieStrip {
		t.withheld = append(t.withheld, "Set-Cookie")
	}
	for _, field := range t.withheld {
		if values, present := header[field]; present {
			if own == nil {
				own = http.Header{}
			}
			own[field] = values
			delete(header, field)
		}
	}
	delete(header, "Age")
	delete(header, "Content-Length")

	response = store.Response{
		Key: a.key, Vary: t.vary, Variant: keying.Variant(t.vary, headerFields(a.request)),
		Header: toWire(header), Tags: strings.Join(a.tags, "\n"),
		Status: uint16(a.status), Flags: t.flags,
		Fetched: a.arrived, Born: a.arrived.Add(-initialAge(a, t.source)),
	}
	h.setWindows(&response, t, hasValidator(header))
	return response, own
}
