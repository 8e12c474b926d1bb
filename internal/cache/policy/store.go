package policy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// Store makes what is kept of a cacheable response, all but its body and length. sent is
// the request that the origin was sent. own has the fields that go only to the client that caused the fetch.
func Store(rules *Rules, key string, sent keying.Fields, response *Response, c *Cacheability) (stored store.Response, own http.Header) {
	header, withheld := response.Header, c.withheld
	if rules.SetCookie == SetCookieStrip {
		withheld = append(slices.Clip(withheld), "Set-Cookie")
	}
	for _, field := range withheld {
		if values, present := header[field]; present {
			if own == nil {
				own = http.Header{}
			}
			own[field] = values
		}
	}
	encoded := wire.EncodeWithout(header, func(field string) bool {
		_, isOwn := own[field]
		return isOwn || field == "Age" || field == "Content-Length"
	})
	kept := func(field string) bool { return header.Get(field) != "" && len(own[field]) == 0 }

	stored = store.Response{
		Key: key, Vary: c.Vary, Variant: keying.Variant(c.Vary, sent),
		Header: encoded, Tags: storedTags(rules, key, response, c),
		Status: uint16(response.Status), Flags: c.flags,
		Fetched: response.Arrived, Born: response.Arrived.Add(-initialAge(response, c.source)),
	}
	setWindows(rules, &stored, c, kept("Etag") || kept("Last-Modified"))
	return stored, own
}

// storedTags puts the origin's tag first, where Access looks for it.
func storedTags(rules *Rules, key string, response *Response, c *Cacheability) string {
	var own []string
	if rules.OriginTag != "" {
		own = append(own, rules.OriginTag)
	}
	if c.flags&flagWithCookie != 0 && rules.Cookies.bypassTag != "" {
		own = append(own, rules.Cookies.bypassTag)
	}
	if rules.GraphQL {
		own = append(own, graphQLTag)
	}
	_, host, _ := keying.Split(key)
	return strings.Join(slices.Concat(own, GroupTags(host, response.Header["Cache-Groups"]), response.Tags), "\n")
}

// setWindows sets Expires and all that counts from it.
func setWindows(rules *Rules, r *store.Response, c *Cacheability, validator bool) {
	r.Expires = r.Born.Add(c.Lifetime)
	if !c.forbidsStale() {
		r.StaleWhileRevalidate, r.StaleIfError = c.staleWhileRevalidate.value, c.staleIfError.value
	}
	if c.flags&flagNoStale == 0 && c.Lifetime > 0 {
		r.StaleWhileRevalidate = c.staleWhileRevalidate.or(rules.DefaultStaleWhileRevalidate)
		r.StaleIfError = c.staleIfError.or(rules.DefaultStaleIfError)
		r.StaleIfUnreachable = c.staleIfError.or(rules.StaleIfUnreachable)
		r.Flags |= flagIf(!c.staleWhileRevalidate.given, flagDefaultWhileRevalidate) | flagIf(!c.staleIfError.given, flagDefaultIfError)
	}
	forcedWhileRevalidate, forcedIfError := rules.forcedWindows(r)
	r.Discard = r.Expires.Add(max(r.StaleWhileRevalidate, r.StaleIfError, r.StaleIfUnreachable, forcedWhileRevalidate, forcedIfError))
	if validator {
		r.Discard = max(r.Discard, r.Fetched).Add(rules.Keep)
	}
}

// Adapt doubles a default lifetime if the object is hot and has not changed. Hot means
// wanted again no later than one lifetime after it expired. sameBody is called only if all else holds.
func Adapt(rules *Rules, r, previous *store.Response, sameBody func() bool) {
	if rules.AdaptiveTTLMax <= 0 || sourceOf(r) != sourceDefault || sourceOf(previous) != sourceDefault {
		return
	}
	before := previous.Expires.Sub(previous.Born)
	if r.Fetched.Sub(previous.Expires) > before || r.Status != previous.Status || !sameBody() {
		return
	}
	gain := max(rules.capped(min(2*before, rules.AdaptiveTTLMax))-r.Expires.Sub(r.Born), 0)
	r.Expires, r.Discard = r.Expires.Add(gain), r.Discard.Add(gain)
}
