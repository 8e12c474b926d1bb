package admin

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/herdgate/herdgate/httpcache"
)

// advice puts a reason for not caching into words.
type advice struct {
	cause  string
	remedy string
}

// sharingWarning follows any advice that would let more requests share a response.
const sharingWarning = "Warning: make such a change only if the page is the same for every visitor. " +
	"If it sets or reads a cookie (a sign-in, a cart, a form's token, a password-protected post), one visitor could get another's page. " +
	"First list those cookies in HERDGATE_COOKIE_BYPASS, or use a preset (HERDGATE_APP). " +
	"If it needs an API key or another token, keep HERDGATE_TOKEN_REQUESTS=key."

// widensSharing reports whether the remedy for a reason needs sharingWarning.
func widensSharing(reason httpcache.Reason) bool {
	switch reason {
	case "no-store", "private", "set-cookie", "authorization", "credentials", "cookie", "cache-off", "no-freshness", "status", "vary":
		return true
	default:
		return false
	}
}

func adviceFor(reason httpcache.Reason) advice {
	if known, found := adviceByReason[reason]; found {
		return known
	}
	return advice{fmt.Sprintf("The reason given is %q.", reason), "The detail in a response's Cache-Status header gives the same reason."}
}

// A refusal does not record the response's header, so each remedy has to hold whatever that was.
const targetedWins = " If the origin sends CDN-Cache-Control, change that one: it overrides Cache-Control here."

const ignoringCookies = "If only scripts in the browser read a cookie, list it in HERDGATE_COOKIE_IGNORE, where tracking stands for the usual analytics cookies."

// StaleOnArrivalAdvice is for a response that was older than its lifetime when it came.
const StaleOnArrivalAdvice = "Its age comes from the origin's Age header, a Date in the past or a slow fetch. " +
	"Have the origin state a lifetime above that age, or have the cache behind herdgate refresh sooner; check the origin's clock too."

// adviceForRefusal narrows the advice for a reason by what else is known.
func adviceForRefusal(found httpcache.Inspection) advice {
	refusal := found.Refused
	result := adviceFor(refusal.Reason)
	switch {
	case refusal.Reason == httpcache.StaleOnArrival:
		result = advice{"It was already older than its lifetime when it arrived.", StaleOnArrivalAdvice}
	case refusal.Reason == "self-redirect" && !found.PreserveHost:
		result.remedy = "The origin is sent its own address as Host. If it expects the site's name, set HERDGATE_PRESERVE_HOST=true. " + result.remedy
	case found.NeverStored:
		result = advice{fmt.Sprintf("A %d is never stored, whatever its header says.", refusal.Status), "The URL can be cached once the origin answers with another status."}
	case refusal.Reason == "status" && http.StatusText(refusal.Status) == "":
		result.remedy += " An unregistered status must also come without must-understand."
	case refusal.Reason == "no-freshness" && refusal.Status < http.StatusBadRequest:
		result.remedy += " HERDGATE_DEFAULT_TTL applies only if there is no max-age, s-maxage, Expires, no-cache or Pragma: no-cache at all."
	case refusal.Reason == "origin-error" && !slices.ContainsFunc(found.Details, coversFailure):
		result.remedy += " The last good copy is served meanwhile only if there is one inside its stale-if-error window (or HERDGATE_DEFAULT_SIE), which must-revalidate and no-cache rule out."
	}
	return result
}
