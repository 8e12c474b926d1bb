package policy

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/store"
)

// Terms are what a response allows the caches after this one. A page that is made of several responses has the strictest terms of them all.
type Terms struct {
	Restrictions Restrictions
	// Browser and Shared are its lifetimes in private and in shared caches.
	Browser, Shared time.Duration
	// Vary has the request fields that choose it, sorted and joined by commas.
	Vary string
}

// Restrictions is a set of limits on the reuse of a response.
type Restrictions uint8

// The restrictions.
const (
	Private Restrictions = 1 << iota
	NoStore
	NoCache
	MustRevalidate
	NoTransform
	// NotPublic says that the response does not say public.
	NotPublic
)

// UnknownTerms stand for a response that has not been seen, and may say anything.
var UnknownTerms = Terms{Restrictions: Private | NoStore | NotPublic}

// TermsOf returns the terms that a header states, for a response whose age is zero.
func TermsOf(header http.Header) (t Terms) {
	shared, browser := readDirectives(header), readDirectives(http.Header{"Cache-Control": header["Cache-Control"]})
	var expiry time.Duration
	date, dated := dateField(header["Date"], time.Time{})
	if expires, valid := dateField(header["Expires"], date); valid && dated {
		expiry = max(between(date, expires), 0)
	}
	t.Browser, t.Shared = browser.maxAge.or(expiry), shared.sharedMaxAge.or(shared.maxAge.or(expiry))
	for _, d := range [...]*directives{&shared, &browser} {
		t.restrictIf(d.private || len(d.withheld) > 0, Private)
		t.restrictIf(d.noStore, NoStore)
		t.restrictIf(d.noCache, NoCache)
		t.restrictIf(d.mustRevalidate || d.proxyRevalidate, MustRevalidate)
	}
	t.restrictIf(hasNoTransform(header["Cache-Control"]), NoTransform)
	t.restrictIf(!browser.public, NotPublic)
	return t
}

func (t *Terms) restrictIf(condition bool, r Restrictions) {
	if condition {
		t.Restrictions |= r
	}
}

// Unshared returns the terms of a response that this cache did not store. Whatever it states, it may be for one client.
func (t Terms) Unshared(header http.Header) Terms {
	t.Restrictions |= Private
	for field := range fieldlist.Members(header["Vary"]) {
		field = http.CanonicalHeaderKey(field)
		if field != "Accept-Encoding" {
			t = t.Varying(field)
		}
	}
	return t
}

// Varying returns the terms with one more field in Vary.
func (t Terms) Varying(field string) Terms {
	t.Vary = joinVary(t.Vary, field)
	return t
}

// Left returns what remains at now of the terms of a stored response, which this cache keeps fresh until expires.
// BROWSER_TTL replaces the lifetimes, as it would if the response were sent by itself.
func (t Terms) Left(rules *Rules, r *store.Response, expires, now store.Instant) Terms {
	age, fresh := now.Sub(r.Born), expires.Sub(now)
	t.Browser, t.Shared = max(min(t.Browser-age, fresh), 0), max(min(t.Shared-age, fresh), 0)
	switch ttl := rules.BrowserTTL; {
	case ttl == nil:
	case *ttl < time.Second:
		t.Restrictions |= NoCache
	case !Authorized(r) && !AlwaysValidate(r):
		t.Browser, t.Shared, t.Restrictions = *ttl, *ttl, t.Restrictions&^NoCache
	}
	t.restrictIf(isPersonal(rules, r) || Authorized(r), Private)
	for field := range strings.SplitSeq(r.Vary, ",") {
		switch {
		case strings.HasPrefix(field, CookieKeyPrefix):
			t = t.Varying("Cookie")
		case field == "", field == "Accept-Encoding", field == SlicedField, field == ESIField, field == ForwardedField:
		case field[0] == ':': // something chose it that no Vary can name
			t.Restrictions |= Private
		default:
			t = t.Varying(field)
		}
	}
	return t
}

// MayCompress reports whether a stored response with these terms may be compressed.
func (t Terms) MayCompress(rules *Rules, r *store.Response) bool {
	return t.Restrictions&NoTransform == 0 && !isPersonal(rules, r)
}

// And returns the terms of a page that has both parts.
func (t Terms) And(other Terms) Terms {
	return Terms{t.Restrictions | other.Restrictions, min(t.Browser, other.Browser), min(t.Shared, other.Shared), joinVary(t.Vary, other.Vary)}
}

func joinVary(a, b string) string {
	switch {
	case a == b, b == "":
		return a
	case a == "":
		return b
	}
	fields := strings.Split(a+","+b, ",")
	slices.Sort(fields)
	return strings.Join(slices.Compact(fields), ",")
}

// CacheControl writes the terms as the value of that field.
func (t Terms) CacheControl() string {
	has := func(r Restrictions) bool { return t.Restrictions&r != 0 }
	value := make([]byte, 0, 96)
	switch {
	case has(NoStore):
		return "private, no-store"
	case has(Private):
		value = append(value, "private, "...)
	case !has(NotPublic):
		value = append(value, "public, "...)
	}
	if has(NoCache) {
		value = append(value, "no-cache"...)
	} else {
		value = strconv.AppendInt(append(value, "max-age="...), int64(t.Browser/time.Second), 10)
	}
	if !has(NoCache | Private) {
		value = strconv.AppendInt(append(value, ", s-maxage="...), int64(t.Shared/time.Second), 10)
	}
	if has(MustRevalidate) {
		value = append(value, ", must-revalidate"...)
	}
	if has(NoTransform) {
		value = append(value, ", no-transform"...)
	}
	return string(value)
}

// Accepts reports whether a request with these lines of Accept-Encoding is to get a coding, if that is the only one offered.
func Accepts(lines []string, coding Coding) bool {
	accepted := readAcceptance(lines)
	return accepted.best([]Coding{coding}) == coding
}
