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

func adviceFor(reason httpcache.Reason) advice {
	if known, found := adviceByReason[reason]; found {
		return known
	}
	return advice{fmt.Sprintf("The reason given is %q.", reason), "The detail in a response's Cache-Status header gives the same reason."}
}

// A refusal does not record the response's header, so each remedy has to hold whatever that was.
const targetedWins = " If the origin sends CDN-Cache-Control, change that one: it overrides Cache-Control here."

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

var adviceByReason = map[httpcache.Reason]advice{
	"no-store": {
		"The response says no-store, in Cache-Control or CDN-Cache-Control.",
		"If it is the same for everyone, have the origin send public, max-age=60 instead." + targetedWins + " Browsers ignore it, so it can also be added to cache here alone.",
	},
	"private": {
		"The response says private, in Cache-Control or CDN-Cache-Control.",
		"If it is the same for everyone, have the origin replace private with public, and give it a max-age or s-maxage." + targetedWins,
	},
	"set-cookie": {
		"The response sets a cookie.",
		"Have the origin leave Set-Cookie off this URL, or set HERDGATE_SET_COOKIE=strip to store the response without it.",
	},
	"authorization": {
		"The request had Authorization, and the response does not allow sharing.",
		"If it is the same for every user, have the origin add public or s-maxage to Cache-Control." + targetedWins,
	},
	"credentials": {
		"The request had a Cookie or Authorization, and the response states no lifetime above zero.",
		"If it is the same for every user, have the origin send Cache-Control: public, max-age=60. HERDGATE_DEFAULT_TTL never applies to such requests." + targetedWins,
	},
	"no-freshness": {
		"The response's lifetime is missing, zero or unreadable, and it has no stale window or validator.",
		"Have the origin send Cache-Control: max-age=60, in seconds with no unit, and without no-cache or s-maxage=0." + targetedWins,
	},
	"status": {
		"The response's status is not stored by default.",
		"If it should be, have the origin state a lifetime with Cache-Control: max-age=60." + targetedWins,
	},
	"vary": {
		"The response varies on *, on the client's address or on too many fields.",
		"Have the origin list in Vary only the few request fields that change the response.",
	},
	"too-large": {
		"The body is larger than the limit for one object.",
		"Raise HERDGATE_MAX_OBJECT_SIZE, and HERDGATE_MEMORY_SIZE with it.",
	},
	"header-too-large": {
		"The response's header is over 64 KiB.",
		"Have the origin send fewer or shorter header fields.",
	},
	"too-many-tags": {
		"The response has over 1,024 tags.",
		"Have the origin send fewer, broader tags in Surrogate-Key and Cache-Tag.",
	},
	"event-stream": {
		"The response is a stream without an end.",
		"Streams are passed through. If this is not one, have the origin correct its Content-Type.",
	},
	"trailers": {
		"The response announces trailers, which are not stored.",
		"Have the origin send those fields in the header, and leave out Trailer.",
	},
	"busy": {
		"Other fetches held all the memory set aside for fills.",
		"A later request can store it. If this is common, raise HERDGATE_MEMORY_SIZE or lower HERDGATE_MAX_OBJECT_SIZE.",
	},
	"purged": {
		"A purge or a write overtook the fetch.",
		"Nothing needs changing: the next request stores it.",
	},

	"method": {
		"The method is neither GET nor HEAD.",
		"Such requests always go to the origin. Use GET for reads that should be cached.",
	},
	"upgrade": {
		"The request switches protocol, as a WebSocket does.",
		"Nothing needs changing: such connections are passed through.",
	},
	"request-body": {
		"The request is a GET or HEAD with a body.",
		"Have the client put its parameters in the URL and send no body.",
	},
	"request-no-store": {
		"The request says no-store.",
		"Have the client leave no-store out of its Cache-Control.",
	},
	"precondition": {
		"The request has If-Match or If-Unmodified-Since, which only the origin may judge.",
		"Have the client leave them off reads, or use If-None-Match.",
	},
	"reload": {
		"The request asked for validation with the origin.",
		"Set HERDGATE_CLIENT_RELOAD=ignore to answer such requests from the cache.",
	},
	"unconfirmed": {
		"A write went through, but some replica may not have dropped the old copy yet.",
		"Check Redis and each replica's herdgate_redis_up. A replica that missed the write catches up when it reaches Redis.",
	},

	"origin-error": {
		"The origin answered 500, 502, 503 or 504.",
		"See the origin's log.",
	},
	"origin-unreachable": {
		"The origin could not be reached, or broke the connection.",
		"Check that it is up at HERDGATE_ORIGIN, and HERDGATE_ORIGIN_CA if it uses a private certificate.",
	},
	"origin-timeout": {
		"The origin did not answer in time.",
		"Find what slows the origin, or raise HERDGATE_ORIGIN_TIMEOUT.",
	},
	"origin-busy": {
		"The queue in front of the origin was full.",
		"Raise HERDGATE_ORIGIN_CONCURRENCY if the origin can take more, or lengthen max-age so that it is asked less.",
	},
	"wait-timeout": {
		"The request waited too long for another's fetch.",
		"Find what slows the origin, or raise HERDGATE_WAIT_TIMEOUT.",
	},
	"too-many-waiters": {
		"Too many requests were already waiting on the origin.",
		"Add stale-while-revalidate to the origin's Cache-Control so that clients need not wait, or add replicas.",
	},
	"only-if-cached": {
		"The request says only-if-cached, and nothing usable was stored.",
		"Request the URL once without only-if-cached, or list it in HERDGATE_WARM_FILE.",
	},
	"url-too-long": {
		"The URL is too long.",
		"Have the client shorten it.",
	},
	"bad-request": {
		"The request was malformed.",
		"Check the client's URL and Host header.",
	},
	"loop": {
		"The request had already passed through this proxy.",
		"Point HERDGATE_ORIGIN at the application, not at an address that leads back here.",
	},
	"client-gone": {
		"The client left before the answer.",
		"If this is common, clients time out sooner than the origin answers: add stale-while-revalidate to its Cache-Control.",
	},
}
