package httpcache

import (
	"cmp"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
)

// statusClientGone is nginx's code for a client that left. It is only ever logged.
const statusClientGone = 499

// refuse answers with the proxy's own error.
func refuse(x *exchange) step {
	x.sendRefusal(x.reason, 0, 0)
	return nil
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
	case policy.ReasonClientGone:
		return statusClientGone, ResultError, "the client closed the request"
	}
	return http.StatusBadGateway, ResultError, "the origin could not be reached, or broke off its answer"
}

// sendRefusal sends the error for reason, with the origin's status and Retry-After if it gave them.
func (x *exchange) sendRefusal(reason policy.Reason, originStatus int, retryAfter time.Duration) {
	status, result, message := ownAnswer(reason)
	x.report = report{result: result, cacheStatus: cacheStatus{forward: x.report.forward, collapsed: x.report.collapsed, reason: reason}}
	if reason == policy.ReasonOnlyIfCached {
		x.report.forward = ""
	}
	if result == ResultShed {
		retryAfter = time.Second
	}
	if retryAfter > 0 {
		x.writer.Header().Set("Retry-After", strconv.FormatInt(int64((retryAfter+time.Second-1)/time.Second), 10))
	}
	x.sendText(cmp.Or(originStatus, status), message)
}

// sendText sends a one-line response of the proxy's own.
func (x *exchange) sendText(status int, message string) {
	message = name + ": " + message + "\n"
	header := x.writer.Header()
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Length", strconv.Itoa(len(message)))
	header.Set("Cache-Control", "no-store")
	header.Set("Cache-Status", x.report.String())
	header.Set("Via", "1.1 "+name)
	if x.in.ContentLength != 0 && x.in.ProtoMajor == 1 {
		header.Set("Connection", "close") // rather than read the rest of an upload
	}
	if x.report.status = status; status == statusClientGone {
		status = http.StatusBadRequest // a client that has only closed its sending side still reads, and must not see an empty 200
	}
	x.writer.WriteHeader(status)
	sent, _ := io.WriteString(x.writer, message) // a client that has left needs no error
	x.report.bytes = int64(sent)
}
