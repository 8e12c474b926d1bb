package policy

import (
	"strings"

	"github.com/herdgate/herdgate/internal/cache/purgeform"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

// Access is whether an entry of the right variant may answer a request, however fresh it is.
// A request that may not use an entry must not revalidate or delete it either.
type Access uint8

// The kinds of access.
const (
	Allowed Access = iota
	// OtherRules: the entry came from another origin, or these rules would not have stored it as it is. A fetch replaces it.
	OtherRules
	// NotForCredentials: its lifetime is a guess, which holds only for anonymous requests.
	NotForCredentials
	// NotForCookies: it turns a stranger away, and this request's cookie may be a member's.
	NotForCookies
)

// AccessTo decides it for an entry with a body of size bytes.
func AccessTo(rules *Rules, request Request, r *store.Response, size int64) Access {
	switch {
	case !fromOrigin(rules, r.Tags), size > rules.MaxObjectSize && !Sliced(r), !storedAsRulesAllow(rules, r),
		r.Flags&flagEveryVariant == 0 && !coversKeys(rules, request, r.Vary):
		return OtherRules
	case AnonymousOnly(r) && request.Credentials():
		return NotForCredentials
	case request.Cookie && rules.Cookies.Requests == CookiesGuard && turnsAway(int(r.Status)) && !CookieAware(r):
		return NotForCookies
	}
	return Allowed
}

func fromOrigin(rules *Rules, tags string) bool {
	if !strings.HasPrefix(tags, originTagMark) {
		return rules.OwnsUntagged
	}
	return rules.OriginTag != "" && strings.HasPrefix(tags, rules.OriginTag)
}

func storedAsRulesAllow(rules *Rules, r *store.Response) bool {
	cookies, from := &rules.Cookies, sourceOf(r)
	switch {
	case r.Flags&flagCookieStored != 0 && rules.SetCookie != SetCookieStore,
		r.Flags&flagCookieStripped != 0 && rules.SetCookie == SetCookieBypass,
		from == sourceForced && rules.ForceTTL == 0,
		from == sourceDefault && rules.DefaultTTL == 0,
		from == sourceNegative && rules.NegativeTTL == 0,
		// Its tags were not read, so a purge by tag would miss it.
		rules.ApplicationTags && r.Flags&flagApplicationTags == 0 && len(purgeform.TakeTags(wire.Decode(r.Header))) > 0:
		return false
	case r.Flags&flagWithCookie == 0:
		return true
	}
	return (cookies.Requests == CookiesShare || cookies.Requests == CookiesGuard && CookieAware(r)) && strings.Contains(r.Tags, cookies.bypassTag)
}
