package httpcache

import (
	"errors"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/obtain"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

// deliver makes the response from an entry whose body is complete. ownFields is what only this client gets with it.
func (x *exchange) deliver(entry *store.Entry, ownFields http.Header) obtain.Next {
	var held bool
	if policy.Sliced(&entry.Response) {
		held = x.setSliced(entry)
	} else {
		held = x.setStored(x.route, &x.view, entry)
	}
	if !held {
		x.handler.store.Drop(entry)
		return obtain.Evicted
	}
	return x.prepare(ownFields)
}

// setStored reports false if the entry was evicted, and its memory has gone to another body.
func (a *answer) setStored(r *route, v *request.View, entry *store.Entry) (held bool) {
	body, held := entry.Content().Open()
	if held {
		a.response.SetStored(entry, body, entry.Size(), v, r.bypass)
	}
	return held
}

// prepare runs the filters on a response that was made from an entry, and chooses the next step.
func (x *exchange) prepare(ownFields http.Header) obtain.Next {
	for field, lines := range ownFields {
		x.response.Header.Del(field)
		for _, line := range lines {
			x.response.Header.Add(field, line)
		}
	}
	err := x.filter(x.view.Conditions())
	if err == nil {
		return x.goTo(send, "")
	}
	switch missing := x.outcomeOf(err); {
	case policy.Reason(missing.Reason) == policy.ReasonChanged && x.history.Count(obtain.Changed) < obtain.MaxRetries:
		return obtain.Changed
	case missing.Kind == revalidate.Unshareable:
		return x.goTo(pass, policy.Reason(missing.Reason))
	default:
		x.keepCookies(ownFields)
		return x.refuseAfter(missing)
	}
}

// outcomeOf describes the error of a filter that could not get what it needs.
func (x *exchange) outcomeOf(err error) *revalidate.Outcome {
	x.report = report{CacheStatus: cacheStatus{Forward: x.report.Forward}}
	if missing, isMissing := errors.AsType[*obtain.Missing](err); isMissing {
		return &missing.Outcome
	}
	if x.in.Context().Err() != nil {
		return &revalidate.Outcome{Reason: string(policy.ReasonClientGone)}
	}
	return &revalidate.Outcome{Reason: string(policy.ReasonOriginError)}
}

// send writes the response. If its body breaks, so does the client's connection or stream.
func send(x *exchange) step {
	x.forgetEntries()
	var err error
	x.report.bytes, err = x.response.Write(x.writer, x.in)
	if err == nil {
		return nil
	}
	x.response.Close() // first, because that may change the report
	if x.in.Context().Err() == nil {
		x.report.result = ResultError
	}
	panic(http.ErrAbortHandler) // or net/http would end a chunked body as if it were whole
}
