package httpcache

import (
	"context"
	"io"
	"net/http"

	"github.com/herdgate/herdgate/internal/policy"
)

// maxSkip is how far into an unshareable response a range may start and still be cut from it.
const maxSkip = 1 << 20

// relayOwn returns the step that sends the leader of a fetch the response which only it may have.
func (x *exchange) relayOwn(response *http.Response, reason policy.Reason) step {
	return x.then(func(x *exchange) step { return relay(x, response) }, reason)
}

// relay sends a response that was fetched without the client's conditions and range. A range is cut here.
// Conditions are not judged: a date or ETag on a private page need not tell one user's from another's.
func relay(x *exchange, response *http.Response) step {
	defer discard(response)
	conditions := x.view.Conditions()
	if x.mustAskAgain(response, &conditions) {
		return pass
	}
	body := response.Body
	defer context.AfterFunc(x.in.Context(), func() { _ = body.Close() })() // to end a Read when the client leaves
	narrowed := *response
	status, part := narrowToRange(&conditions, response.StatusCode, response.Header, response.ContentLength, x.handler.store.WallClock())
	switch {
	case x.view.Method == http.MethodHead, part.Start == part.End:
		narrowed.Body, narrowed.ContentLength = http.NoBody, 0
	case status != response.StatusCode:
		_, _ = io.CopyN(io.Discard, body, part.Start) // a failure shows as a short body
		narrowed.ContentLength = part.End - part.Start
		narrowed.Body = io.NopCloser(io.LimitReader(body, narrowed.ContentLength))
	default:
		(&passage{exchange: x, fetched: response}).run() // itself, for its trailers
		return nil
	}
	narrowed.StatusCode, narrowed.Trailer = status, nil
	(&passage{exchange: x, fetched: &narrowed}).run()
	return nil
}

// mustAskAgain reports whether the request, as it came, needs an answer of its own from the origin.
// The whole response is never wrong, and is preferred where asking twice could lose a cookie or use up a link.
func (x *exchange) mustAskAgain(response *http.Response, c *policy.Conditions) bool {
	switch {
	case policy.IsRedirect(response.StatusCode):
		return x.view.Reduced() // the origin may copy the query to Location, or have redirected only because of the key's
	case response.StatusCode != http.StatusOK:
		return false
	case len(c.IfNoneMatch) > 0 && len(response.Header["Etag"])+len(response.Header["Set-Cookie"]) == 0:
		return true // the origin may send its ETag only with a 304
	case len(c.Range) == 0, c.FromStart():
		return false
	}
	part, single := c.SingleRange(response.Header, response.ContentLength, x.handler.store.WallClock())
	return x.reason == policy.ReasonTooLarge || response.ContentLength < 0 || !single || part.Start > maxSkip
}
