package policy

import "net/http"

// NeverStored has partial and interim answers, and the codes that RFC 6585 keeps out of caches.
func NeverStored(status int) bool {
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

// IsServerError has the statuses that RFC 5861 §4 calls an error, and those from 505 to 530, such as a CDN's 522.
func IsServerError(status int) bool {
	return status >= 500 && status <= 530 && status != http.StatusNotImplemented
}

// IsFailure has the statuses that say nothing about the object, only that the origin cannot answer now.
func IsFailure(status int) bool {
	return IsServerError(status) || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

// BlamesRequest has the statuses that may be due to a field of one client's request.
func BlamesRequest(status int) bool {
	return status >= 400 && status < 500 && !IsNegative(status) && !IsFailure(status)
}

// IsNegative has the statuses that say there is no such object.
func IsNegative(status int) bool { return status == http.StatusNotFound || status == http.StatusGone }

// IsRedirect has the statuses whose Location a client follows.
func IsRedirect(status int) bool {
	return status >= 301 && status <= 303 || status == http.StatusTemporaryRedirect || status == http.StatusPermanentRedirect
}

// turnsAway has the statuses with which an origin refuses a stranger, or sends one to sign in.
func turnsAway(status int) bool {
	return BlamesRequest(status) || status == http.StatusFound || status == http.StatusSeeOther || status == http.StatusTemporaryRedirect
}

// IsUnsafe counts methods that it does not know as unsafe (RFC 9111 §4.4).
func IsUnsafe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "PROPFIND", "REPORT", "SEARCH", "QUERY":
		return false
	}
	return true
}
