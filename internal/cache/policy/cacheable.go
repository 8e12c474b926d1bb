package policy

import (
	"net/http"
	"strings"
	"time"

	"github.com/herdgate/herdgate/store"
)

// MaxStoredHeader bounds a stored response's header, without its tags.
const MaxStoredHeader = 64 << 10

// Request is what policy needs to know about a request, as the origin is sent it.
type Request struct {
	// Cookie says that it has a cookie which is neither ignored nor part of the key.
	Cookie bool
	// KeyedCookies has its cookies of COOKIE_KEY, as in a Cookie field.
	KeyedCookies string
	// Token says that it has another credential, and Authorization that it has that very field.
	Token, Authorization bool
	// Forwarded says that it has a value for ForwardedField.
	Forwarded bool
	// Method is QUERY or POST for a query whose body is part of the key, and otherwise empty.
	Method string
	// GraphQL says that it is a GraphQL request, by its body or its URL, on a route with Rules.GraphQL.
	GraphQL bool
	// Aliases has the names that a CGI-style server reads its fields with underscores or dots as.
	Aliases []string
	// Oversized says that its header is large enough for a server to refuse it for that alone.
	Oversized bool
	// Client is a short digest of its User-Agent, Accept and Accept-Language: see SameClient.
	Client uint32
}

// Credentials reports whether the request says who is asking.
func (r Request) Credentials() bool { return r.Cookie || r.Token }

// IsQuery reports whether its answer is computed from a query. Such an answer is never stored in slices.
func (r Request) IsQuery() bool { return r.Method != "" || r.GraphQL }

// Response is a response whose header has arrived.
type Response struct {
	Status int
	// Header is without hop-by-hop and tag fields. For a 304 it is the stored one, updated.
	Header http.Header
	Tags   []string
	// Length is the body's, or -1.
	Length   int64
	Trailers bool
	// RedirectsToSelf says that its Location has the key of the request.
	RedirectsToSelf bool
	// EarlierVary is the Vary that the key had before this response.
	EarlierVary string
	// Asked and Arrived are on the store's clock. Date is the wall clock at arrival.
	Asked, Arrived store.Instant
	Date           time.Time

	// bodyFlags are the flagsOfBody that it has whatever the request was.
	bodyFlags uint32
}

// ForEveryVariant marks a response that the operator supplies for all requests.
func (r *Response) ForEveryVariant() { r.bodyFlags |= flagEveryVariant }

// Cacheability is whether, and on what terms, a response may be shared.
type Cacheability struct {
	// Refusal is empty if it may be.
	Refusal  Reason
	Vary     string
	Lifetime time.Duration

	directives
	source source
	flags  uint32
}

// Stated reports whether the origin itself gave the response a lifetime above zero.
func (c *Cacheability) Stated() bool { return c.Lifetime > 0 && c.source.stated() }

// AlwaysValidate reports whether the response can be stored only to be validated for each request.
func (c *Cacheability) AlwaysValidate() bool { return c.flags&flagAlwaysValidate != 0 }

// Cacheable is the one decision on whether a response may be given to anyone but the
// client that asked for it (RFC 9111 §3). Each case that returns is one reason why not.
func Cacheable(rules *Rules, request Request, response *Response) (c Cacheability) {
	status, header := response.Status, response.Header
	c.directives = readDirectives(header)
	c.Lifetime, c.source = lifetime(rules, request, response, &c.directives)
	vary, selectable := varyOf(rules, request, response)
	if response.bodyFlags&flagEveryVariant == 0 {
		c.Vary = vary
	}

	staleWindow := !c.forbidsStale() && c.staleWhileRevalidate.value+c.staleIfError.value > 0
	reusable := c.Lifetime > 0 || staleWindow
	// Validation alone does not prove that a page is the same for two users. Last-Modified and ETags
	// made of size and time cannot tell them apart, and frameworks add "public, max-age=0" unasked.
	stated := c.Stated() || c.Lifetime <= 0 && staleWindow && c.public
	withCookie := request.Cookie || response.bodyFlags&flagWithCookie != 0
	setsCookie := len(header["Set-Cookie"]) > 0

	switch {
	case c.mustUnderstand && http.StatusText(status) == "":
		c.Refusal = ReasonStatus
	case c.noStore && !c.mustUnderstand:
		c.Refusal = ReasonNoStore
	case c.private:
		c.Refusal = ReasonPrivate
	case setsCookie && (rules.SetCookie == SetCookieBypass || changesKeyedCookie(rules, request, response)):
		c.Refusal = ReasonSetCookie
	case request.Authorization && !c.public && !c.sharedMaxAge.given && !c.mustRevalidate:
		c.Refusal = ReasonAuthorization
	case NeverStored(status), request.Oversized && BlamesRequest(status):
		c.Refusal = ReasonStatus
	case response.IsPart():
		c.Refusal = ReasonBadRange
	case response.RedirectsToSelf:
		c.Refusal = ReasonSelfRedirect
	case isEndless(header):
		c.Refusal = ReasonEventStream
	case response.Length > rules.MaxObjectSize && !response.IsIndex():
		c.Refusal = ReasonTooLarge
	case response.Trailers:
		c.Refusal = ReasonTrailers
	case len(response.Tags) > maxTags && !rules.ApplicationTags, len(response.Tags) > maxApplicationTags:
		c.Refusal = ReasonTooManyTags
	case HeaderSize(header) > MaxStoredHeader:
		c.Refusal = ReasonLargeHeader
	case !selectable:
		c.Refusal = ReasonVary
	case !c.source.stated() && c.source != sourceForced && c.source != sourceStatus && !c.public && !cacheableByDefault(status):
		c.Refusal = ReasonStatus
	case !reusable && (!hasValidator(header) || request.Method == http.MethodPost): // a POST cannot be validated
		c.Refusal = ReasonNoFreshness
	case !stated && request.Credentials():
		c.Refusal = ReasonCredentials
	case withCookie && !rules.sharesAnswerToCookie(c.public, vary):
		c.Refusal = ReasonCookie
	case BlamesRequest(status) && (withCookie && !Varies(vary, "Cookie") || request.Token && rules.Tokens != TokensKey):
		c.Refusal = ReasonCredentials // another credential may be let in
	}

	c.flags = uint32(c.source)<<sourceShift | request.Client<<clientShift | response.bodyFlags |
		flagIf(!reusable, flagAlwaysValidate) |
		flagIf(c.forbidsStale() || c.sharedMaxAge.given, flagNoStale) |
		flagIf(!stated, flagAnonymousOnly) |
		flagIf(request.Token, flagAuthorized) |
		flagIf(setsCookie && rules.SetCookie == SetCookieStrip, flagCookieStripped) |
		flagIf(setsCookie && rules.SetCookie == SetCookieStore, flagCookieStored) |
		flagIf(withCookie, flagWithCookie) |
		flagIf(hasDoubtfulValidators(rules, response, c.source), flagNeverValidated) |
		flagIf(c.public || Varies(vary, "Cookie"), flagCookieAware) |
		flagIf(setsCookie, flagKeyedCookiesChecked) |
		flagIf(rules.ESI.Covers(header), flagTemplate) |
		flagIf(rules.ApplicationTags, flagApplicationTags)
	return c
}

// ErrorPage decides whether the body of a failure may go to the other clients that waited for
// the same fetch. It is never stored. A 500's page is not shared, since it may show the request.
func ErrorPage(rules *Rules, request Request, response *Response) (c Cacheability, shared bool) {
	header := response.Header
	c.directives = readDirectives(header)
	c.Vary, shared = varyOf(rules, request, response)
	c.flags = flagIf(rules.ESI.Covers(header), flagTemplate)
	return c, shared && response.Status != http.StatusInternalServerError && !request.Credentials() && !request.GraphQL &&
		!c.private && !c.noStore && len(header["Set-Cookie"]) == 0 &&
		!isEndless(header) && !response.Trailers && HeaderSize(header) <= MaxStoredHeader
}

func flagIf(condition bool, flag uint32) uint32 {
	if condition {
		return flag
	}
	return 0
}

func isEndless(header http.Header) bool {
	contentType := strings.ToLower(header.Get("Content-Type"))
	return strings.HasPrefix(contentType, "text/event-stream") || strings.HasPrefix(contentType, "multipart/x-mixed-replace")
}

func hasValidator(header http.Header) bool {
	return header.Get("Etag") != "" || header.Get("Last-Modified") != ""
}

// HeaderSize is the size of a header on the wire.
func HeaderSize(header http.Header) (size int) {
	for field, values := range header {
		for _, value := range values {
			size += len(field) + len(value) + len(": \r\n")
		}
	}
	return size
}
