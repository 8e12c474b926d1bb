package httpcache

import (
	"context"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
)

const (
	// maxSkip is how far into an unshareable response a range may start and still be cut from it.
	maxSkip = 16 << 20
	// maxMeasured is the most that is read ahead of a response without a length, so as to cut a range from it.
	maxMeasured = 1 << 20
)

// relayOwn goes to the step that sends the leader of a fetch the response which only it may have.
func (x *exchange) relayOwn(response *http.Response, reason policy.Reason) obtain.Next {
	return x.goTo(func(x *exchange) step { return relay(x, response) }, reason)
}

// relay sends a response that was fetched without the client's conditions, and without its range or with a wider one. The range is cut here.
// Conditions are not judged: a date or ETag on a private page need not tell one user's from another's.
func relay(x *exchange, response *http.Response) step {
	defer discard(response)
	conditions := x.view.Conditions()
	if x.mustAskAgain(response, &conditions) {
		x.keepCookies(response.Header)
		return pass
	}
	body := response.Body
	defer context.AfterFunc(x.in.Context(), func() { _ = body.Close() })() // to end a Read when the client leaves
	if response.StatusCode == http.StatusOK && response.ContentLength < 0 && len(conditions.Range) > 0 && !conditions.FromStart() {
		start, whole := peekBody(response, maxMeasured)
		if whole {
			response.ContentLength = int64(len(start))
		}
	}
	(&passage{exchange: x, fetched: response}).run()
	return nil
}

// keepCookies gives the client the cookies of an answer of its own, when it gets another response in place of that one.
func (x *exchange) keepCookies(own http.Header) {
	for _, line := range own["Set-Cookie"] {
		x.writer.Header().Add("Set-Cookie", line)
	}
}

func rangeWasSent(response *http.Response) bool {
	return response.Request != nil && len(response.Request.Header["Range"]) > 0
}

// wholeOf returns the status and length of the whole response, and which part of it was fetched.
func wholeOf(response *http.Response) (status int, length int64, fetched policy.Span) {
	if response.StatusCode != http.StatusPartialContent || !rangeWasSent(response) {
		return response.StatusCode, response.ContentLength, policy.Span{End: response.ContentLength}
	}
	fetched, length, _ = policy.ContentRange(response.Header, response.ContentLength) // chooseForm has checked it
	return http.StatusOK, length, fetched
}

// mustAskAgain reports whether the cache's own change to the request made the answer wrong for this client.
// Nothing else is worth a second request, which could use up a link or lose a cookie.
func (x *exchange) mustAskAgain(response *http.Response, c *policy.Conditions) bool {
	status := response.StatusCode
	switch {
	case len(response.Header["Set-Cookie"]) > 0 && status != http.StatusPartialContent:
		return false
	case x.isPartOfTemplate(response):
		return true
	case policy.IsRedirect(status):
		target, sameOrigin := x.view.Resolve(response.Header.Get("Location"))
		return x.view.Reduced() && sameOrigin && target.KeyUnder(x.view.Rules.Query) == request.URLOf(x.view.Key)
	case policy.BlamesRequest(status):
		return x.view.ChangedByFetch()
	}
	whole, length, fetched := wholeOf(response)
	parts, applies := c.Ranges(response.Header, length, x.handler.store.WallClock())
	single, part := applies && len(parts) <= 1, policy.Span{}
	if len(parts) == 1 {
		part = parts[0]
	}
	if whole != status {
		return !single || part.Start < part.End && !fetched.Contains(part)
	}
	return status == http.StatusOK && single && length >= 0 && !rangeWasSent(response) &&
		(part.Start > maxSkip || part.Start > 0 && x.isOnlyTooLarge(response))
}

// isOnlyTooLarge reports whether the origin lets a cache reuse the response, so that a second request can have no effect.
func (x *exchange) isOnlyTooLarge(response *http.Response) bool {
	empty := policy.Response{Status: response.StatusCode, Header: response.Header, Date: x.handler.store.WallClock()}
	c := policy.Cacheable(x.view.Rules, x.view.Facts, &empty)
	return x.reason == policy.ReasonTooLarge && c.Refusal == "" && c.Lifetime > 0
}
