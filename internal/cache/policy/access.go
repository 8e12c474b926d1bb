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
	// NotForCredentials: its lifetime is a guess, which holds only for anonymous requests, or it refuses a stranger.
	NotForCredentials
	// NotForCookies: it turns a stranger away, and this request's cookie may be a member's.
	NotForCookies
)

// AccessTo decides it for an entry with a body of size bytes.
func AccessTo(rules *Rules, request Request, r *store.Response, size int64) Access {
	switch {
	case !fromOrigin(rules, r.Tags), size > rules.MaxObjectSize && !Sliced(r), !storedAsRulesAllow(rules, r),
		Authorized(r) && !request.Token && rules.Tokens != TokensShare,
		r.Flags&flagEveryVariant == 0 && !coversKeys(rules, request, r.Vary):
		return OtherRules
	case AnonymousOnly(r) && request.Credentials(), request.Token && !Authorized(r) && turnsAway(int(r.Status)):
		return NotForCredentials
	case request.Cookie && turnsAway(int(r.Status)) && !Varies(r.Vary, "Cookie") && (BlamesRequest(int(r.Status)) || !SuitsCookies(rules, r)):
		return NotForCookies
	case request.Cookie && lacksUserContext(request, r):
		return NotForCookies
	}
	return Allowed
}

// lacksUserContext reports whether r varies on the hash of a user's roles, which FOSHttpCache expects a proxy to
// look up by the session, and the request has none. Such an entry is the stranger's page. The hash counts as a token.
func lacksUserContext(request Request, r *store.Response) bool {
	return !request.Token && Varies(r.Vary, "X-User-Context-Hash") && !Varies(r.Vary, "Cookie")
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
		r.Flags&(flagCookieStored|flagCookieStripped) != 0 && r.Flags&flagKeyedCookiesChecked == 0 && cookies.KeyField != "",
		BlamesRequest(int(r.Status)) && (r.Flags&flagWithCookie != 0 && !Varies(r.Vary, "Cookie") || Authorized(r) && rules.Tokens == TokensShare),
		rules.GraphQL && !strings.Contains(r.Tags, graphQLTag),
		from == sourceForced && rules.ForceTTL == 0,
		from == sourceDefault && rules.DefaultTTL == 0,
		from == sourceStatus && rules.StatusTTL[int(r.Status)] == 0,
		from == sourceNegative && rules.NegativeTTL == 0,
		// Its tags were not read, so a purge by tag would miss it.
		rules.ApplicationTags && r.Flags&flagApplicationTags == 0 && len(purgeform.TakeTags(wire.Decode(r.Header))) > 0:
		return false
	case r.Flags&flagWithCookie == 0:
		return true
	}
	return cookies.Requests != CookiesBypass && SuitsCookies(rules, r) && strings.Contains(r.Tags, cookies.bypassTag)
}

// SuitsCookies reports whether the rules would store a response like r if it answered a request with a cookie.
func SuitsCookies(rules *Rules, r *store.Response) bool {
	return rules.sharesAnswerToCookie(r.Flags&flagCookieAware != 0, r.Vary)
}

// sharesAnswerToCookie does not trust public by default. Express adds it to any
// static file, and Symfony to any page with a shared lifetime, whoever asked.
func (r *Rules) sharesAnswerToCookie(public bool, vary string) bool {
	return r.Cookies.Requests == CookiesShare || r.Cookies.Requests == CookiesPublic && public || Varies(vary, "Cookie")
}
