package httpcache

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/cache/rewrite"
	"github.com/herdgate/herdgate/revalidate"
)

// statusClientGone is nginx's code for a client that left. It is only ever logged.
const statusClientGone = 499

// refuse answers with the proxy's own error.
func refuse(x *exchange) step {
	x.sendRefusal(x.reason, 0, 0)
	return nil
}

// refuseAfter ends the loop of lookUp with the error for an outcome.
func (x *exchange) refuseAfter(o *revalidate.Outcome) obtain.Next {
	return x.goTo(func(x *exchange) step {
		x.sendRefusal(x.reason, o.Status, o.RetryAfter)
		return nil
	}, reasonOf(o))
}

// ownAnswer returns the proxy's own response for a reason. None names an internal address.
func ownAnswer(reason policy.Reason) (int, Result, string) {
	switch reason {
	case policy.ReasonURLTooLong:
		return http.StatusRequestURITooLong, ResultError, "the URL is longer than " + strconv.Itoa(request.MaxTargetLength) + " bytes"
	case policy.ReasonBadRequest:
		return http.StatusBadRequest, ResultError, "the request's host, path or body is not valid"
	case policy.ReasonNoRoute:
		return http.StatusNotFound, ResultError, "no route matches this host and path"
	case policy.ReasonLoop:
		return http.StatusLoopDetected, ResultError, "the request came back to this proxy; its origin setting leads to itself"
	case policy.ReasonOnlyIfCached:
		return http.StatusGatewayTimeout, ResultMiss, "the request says only-if-cached, and nothing usable is stored"
	case policy.ReasonOriginBusy:
		return http.StatusServiceUnavailable, ResultShed, "too many requests are queued for the origin"
	case policy.ReasonTooManyWaiters:
		return http.StatusServiceUnavailable, ResultShed, "too many requests are waiting for the origin"
	case policy.ReasonWaitTimeout:
		return http.StatusServiceUnavailable, ResultShed, "the origin is taking too long to answer an earlier request for this URL"
	case policy.ReasonOriginTimeout:
		return http.StatusGatewayTimeout, ResultError, "the origin did not answer in time"
	case policy.ReasonOriginError:
		return http.StatusBadGateway, ResultError, "the origin is answering with errors"
	case policy.ReasonESIFailed:
		return http.StatusBadGateway, ResultError, "the page could not be assembled from its fragments; the log has the cause"
	case policy.ReasonClientGone:
		return statusClientGone, ResultError, "the client closed the request"
	}
	return http.StatusBadGateway, ResultError, "the origin could not be reached, or broke off its answer"
}

// sendRefusal sends the error for reason, with the origin's status and Retry-After if it gave them.
func (x *exchange) sendRefusal(reason policy.Reason, originStatus int, retryAfter time.Duration) {
	status, result, message := ownAnswer(reason)
	x.report = report{result: result, CacheStatus: cacheStatus{Forward: x.report.Forward, Collapsed: x.report.Collapsed, Reason: reason}}
	if reason == policy.ReasonOnlyIfCached {
		x.report.Forward = ""
	}
	if result == ResultShed {
		retryAfter = time.Second
	}
	status = cmp.Or(originStatus, status)
	header, body := textOf(message)
	if len(x.route.errorPage) > 0 && rewrite.WantsErrorPage(&x.view, status) {
		header.Set("Content-Type", "text/html; charset=utf-8")
		body = x.route.errorPage
	}
	if retryAfter > 0 {
		header.Set("Retry-After", strconv.FormatInt(int64((retryAfter+time.Second-1)/time.Second), 10))
	}
	x.sendOwn(status, header, body)
}

// sendText sends a one-line response of the proxy's own.
func (x *exchange) sendText(status int, message string) {
	header, body := textOf(message)
	x.sendOwn(status, header, body)
}

func textOf(message string) (http.Header, []byte) {
	return http.Header{
		"Content-Type": {"text/plain; charset=utf-8"}, "X-Content-Type-Options": {"nosniff"}, "Cache-Control": {"no-store"},
	}, []byte(name + ": " + message + "\n")
}

// sendOwn sends a response that neither the origin nor the store has a part in.
func (x *exchange) sendOwn(status int, header http.Header, body []byte) {
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Via", "1.1 "+name)
	if x.in.ContentLength != 0 && x.in.ProtoMajor == 1 {
		header.Set("Connection", "close") // rather than read the rest of an upload
	}
	x.response.Set(status, header, respond.Bytes(body))
	_ = x.filter(policy.Conditions{}) // no filter fails on a body in memory
	if status == statusClientGone {
		x.response.Status = http.StatusBadRequest // a client that has only closed its sending side still reads, and must not see an empty 200
	}
	send(x)
}
