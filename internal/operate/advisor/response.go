package advisor

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// sample is one response of an origin, and the request that the origin was really sent.
type sample struct {
	route *Route
	place
	features features
	// request stands for all the features. visitor stands for the address, the browser and the cookies.
	request, visitor, address id
	// head stands for the status and the fields that matter, digest for those and the body,
	// and issued for the values of the cookies that the response sets. It is 0 if it sets none.
	head, digest, issued id
	at                   time.Time
	status               int
	// keptOutBy names the first cookie that it sets, if that keeps it out of the cache.
	keptOutBy string
	// whole says that digest is known, and may be compared.
	whole bool
	terms
	marks
}

// terms say how the cache would treat a response to a request without credentials.
type terms struct {
	// lifetime is 0 if it would not be stored.
	lifetime time.Duration
	// stated says that the lifetime is the origin's own, and unstated that only DEFAULT_TTL is missing.
	stated, unstated bool
	variesOnCookie   bool
}

func describe(response *http.Response) *policy.Response {
	return &policy.Response{Status: response.StatusCode, Header: response.Header, Length: response.ContentLength, Date: time.Now()}
}

func termsOf(rules *policy.Rules, response *policy.Response) (t terms, c policy.Cacheability) {
	c = policy.Cacheable(rules, policy.Request{}, response)
	t.variesOnCookie = policy.Varies(c.Vary, "Cookie")
	if c.Refusal == "" && c.Lifetime > 0 {
		t.lifetime, t.stated = c.Lifetime, c.Stated()
		return t, c
	}
	withDefault := *rules
	withDefault.DefaultTTL = time.Minute
	guessed := policy.Cacheable(&withDefault, policy.Request{}, response)
	t.unstated = guessed.Refusal == "" && guessed.Lifetime > 0
	return t, c
}

// Responded takes a sample of the response, if the budget allows.
func (r *Route) Responded(x httpcache.OriginExchange) {
	a := r.advisor
	a.notePersonal(x)
	if x.Request.Method != http.MethodGet {
		return
	}
	if !x.Passed {
		a.memory.fetched(a.hasher, x)
	}
	if a.responses.gate.isShut() || !a.responses.gate.admits(a.of(x.Path)) || policy.IsFailure(x.Response.StatusCode) {
		return
	}
	p := r.begin(x)
	if p.whole {
		x.Response.Body = a.digesting(x.Response, p)
	} else {
		a.add(p)
	}
}

// notePersonal records what must be known of every response, and costs little for one that has none of it.
func (a *Advisor) notePersonal(x httpcache.OriginExchange) {
	header, status := x.Response.Header, x.Response.StatusCode
	for _, line := range header["Set-Cookie"] {
		name, _, _ := strings.Cut(line, "=")
		a.issued.add(a.nameID(cookie, fieldlist.Trim(name)))
	}
	if len(header["Set-Cookie"]) > 0 || status == http.StatusUnauthorized || status == http.StatusForbidden ||
		len(x.Request.Header["Cookie"]) == 0 && isPrivate(header) { // begin looks at the cookies
		a.markPersonal(x.Path)
	}
}

func (a *Advisor) markPersonal(path string) {
	a.personalPaths.add(a.of(path))
	a.personalSections.add(a.sectionID(path))
}

// isPrivate errs towards true, where package policy would parse the directives.
func isPrivate(header http.Header) bool {
	forbidsSharing := func(line string) bool {
		line = strings.ToLower(line)
		return strings.Contains(line, "private") || strings.Contains(line, "no-store")
	}
	return slices.ContainsFunc(header["Cache-Control"], forbidsSharing) || slices.ContainsFunc(header["Cdn-Cache-Control"], forbidsSharing)
}

// pending is a sample whose body may still be arriving.
type pending struct {
	*sample
	names    featureList
	pathText string
	// ownAddresses are the origin's addresses, if it would be a fault for the response to have one.
	ownAddresses []string
	// work is the number of bytes that were hashed or decoded.
	work int64
}

var anyPeer = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}

func (r *Route) begin(x httpcache.OriginExchange) *pending {
	a, sent, response := r.advisor, x.Request.Header, x.Response
	s := &sample{
		route: r, place: a.placeOf(sent.Get("X-Forwarded-Proto"), sent.Get("X-Forwarded-Host"), x.Path),
		address: r.addressOf(sent), at: time.Now(), status: response.StatusCode,
	}
	p := &pending{sample: s, names: featureList{hasher: a.hasher}, pathText: x.Path, ownAddresses: r.ownAddresses(x)}
	s.visitor = s.address.and(a.ofFields(sent, "User-Agent", "Accept-Language", "Cookie"))

	var v request.View
	// What the origin was sent has no untrusted field left.
	v.Read(request.Arrival{Method: http.MethodGet, Remote: "127.0.0.1:0", Fields: request.Header(sent)}, anyPeer)
	v.Apply(x.Rules, "")
	p.names.addRequest(&v, x.Request.URL.RawQuery)
	for i := range p.names.list {
		f := &p.names.list[i]
		f.traits |= suggestedBy(f.kind, f.text)
	}
	for _, name := range v.TokenNames() {
		p.names.add(field, name, name, "", isToken)
	}
	var c policy.Cacheability
	s.terms, c = termsOf(x.Rules, describe(response))
	for name := range strings.SplitSeq(c.Vary, ",") {
		if lines := sent[name]; len(lines) > 0 && name != "Cookie" && name != "Accept-Encoding" {
			t := choosesContent
			if slices.Contains(x.Rules.HeaderKey, name) {
				t |= keyedNow
			}
			p.names.add(field, name, name, strings.Join(lines, "\n"), t)
		}
	}
	s.head, s.issued = a.headOf(x, c.Refusal)
	if line := response.Header.Get("Set-Cookie"); c.Refusal == policy.ReasonSetCookie {
		if name, _, _ := strings.Cut(line, "="); isLiteralName(name) {
			s.keptOutBy = strings.Clone(name)
		}
	}
	s.marks = marksOf(response, p.ownAddresses)

	if v.Facts.Token || isPrivate(response.Header) && !slices.ContainsFunc(p.names.list, func(n named) bool { return a.isCredential(n.feature) }) {
		a.markPersonal(x.Path)
	}
	s.whole = !v.Facts.Token && !p.names.overflow && !policy.NeverStored(s.status) && c.Refusal != policy.ReasonEventStream &&
		response.ContentLength <= maxDigested && !isAmbiguous(x.Path)
	return p
}

// isAmbiguous knows the paths that an origin may read as being in another section.
func isAmbiguous(path string) bool {
	path = strings.ToLower(path)
	return slices.ContainsFunc([]string{"/.", "//", `\`, ";", "%2e", "%2f", "%5c"}, func(part string) bool { return strings.Contains(path, part) })
}

func (h hasher) ofFields(header http.Header, names ...string) (sum id) {
	for _, name := range names {
		for _, line := range header[name] {
			sum = sum.and(h.of(line))
		}
		sum = sum.and(',')
	}
	return sum
}

// comparedFields change what a browser makes of a body.
var comparedFields = []string{
	"Content-Type", "Content-Language", "Content-Disposition", "Refresh", "Link", "X-Robots-Tag", "X-Frame-Options", "Content-Security-Policy",
	"Access-Control-Allow-Origin", "Access-Control-Allow-Credentials", "Access-Control-Expose-Headers", "Timing-Allow-Origin", "Cross-Origin-Resource-Policy",
}

func (h hasher) headOf(x httpcache.OriginExchange, refusal policy.Reason) (head, issued id) {
	header := x.Response.Header
	head = id(x.Response.StatusCode).and(h.ofFields(header, comparedFields...))
	if refusal == policy.ReasonPrivate || refusal == policy.ReasonNoStore {
		head = head.and('p')
	}
	// The cache gives each client a redirect with its own query, so one that only carries the query along does not depend on it.
	head = head.and(h.of(strings.TrimSuffix(header.Get("Location"), "?"+x.Request.URL.RawQuery)))
	for _, line := range header["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		name, _, _ := strings.Cut(pair, "=")
		head += h.of(name)
		issued += h.of(pair)
	}
	return head, issued
}

// addressOf returns the last address of X-Forwarded-For that is no trusted proxy's. An IPv6 network counts as one.
func (r *Route) addressOf(sent http.Header) id {
	var address netip.Addr
	for _, text := range slices.Backward(slices.Collect(fieldlist.Members(sent["X-Forwarded-For"]))) {
		address, _ = netip.ParseAddr(text)
		if !request.Within(address.Unmap(), r.settings.TrustedProxies) {
			break
		}
	}
	bytes := address.As16()
	if address.Unmap().Is6() {
		clear(bytes[7:])
	}
	return r.advisor.of(string(bytes[:]))
}
