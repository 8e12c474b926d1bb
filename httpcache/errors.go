package httpcache

import (
	"io"
	"net/http"
	"strconv"
)

// statusClientGone is nginx's code for a client that left. It is only ever logged.
const statusClientGone = 499

// ownAnswer returns the proxy's own response for a reason. None names an internal address.
func ownAnswer(reason Reason) (int, Result, string) {
	switch reason {
	case reasonURLTooLong:
		return http.StatusRequestURITooLong, ResultError, "the URL is longer than " + strconv.Itoa(maxTargetLength) + " bytes"
	case reasonBadRequest:
		return http.StatusBadRequest, ResultError, "the request's host, path or body is not valid"
	case reasonLoop:
		return http.StatusLoopDetected, ResultError, "the request came back to this proxy; its origin setting leads to itself"
	case reasonOnlyIfCached:
		return http.StatusGatewayTimeout, ResultMiss, "the request says only-if-cached, and nothing usable is stored"
	case reasonOriginBusy:
		return http.StatusServiceUnavailable, ResultShed, "too many requests are queued for the origin"
	case reasonTooManyWaiters:
		return http.StatusServiceUnavailable, ResultShed, "too many requests are waiting for the origin"
	case reasonWaitTimeout:
		return http.StatusServiceUnavailable, ResultShed, "the origin is taking too long to answer an earlier request for this URL"
	case reasonOriginTimeout:
		return http.StatusGatewayTimeout, ResultError, "the origin did not answer in time"
	case reasonOriginError:
		return http.StatusBadGateway, ResultError, "the origin is answering with errors"
	case reasonClientGone:
		return statusClientGone, ResultError, "the client closed the request"
	}
	return http.StatusBadGateway, ResultError, "the origin could not be reached, or broke off its answer"
}

// refuse sends the proxy's own error. It reports true, as a step that has answered does.
func (x *exchange) refuse(reason Reason) bool {
	var message string
	x.report.status, x.report.result, message = ownAnswer(reason)
	x.report.reason, x.report.stored, x.report.tier = reason, false, ""
	if reason == reasonOnlyIfCached {
		x.report.forward = ""
	}
	message = name + ": " + message + "\n"
	header := x.writer.Header()
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("Content-Length", strconv.Itoa(len(message)))
	header.Set("Cache-Control", "no-store")
	header.Set("Cache-Status", x.report.String())
	header.Set("Via", "1.1 "+name)
	if x.report.result == ResultShed {
		header.Set("Retry-After", "1")
	}
	if x.in.ContentLength != 0 && x.in.ProtoMajor == 1 {
		header.Set("Connection", "close") // rather than read the rest of an upload
	}
	if reason == reasonClientGone {
		// A client that has only closed its sending side still reads, and must not see an empty 200.
		x.writer.WriteHeader(http.StatusBadRequest)
	} else {
		x.writer.WriteHeader(x.report.status)
	}
	sent, _ := io.WriteString(x.writer, message) // a client that has left needs no error
	x.report.bytes = int64(sent)
	return true
}
