package httpcache

import (
	"cmp"
	"errors"
	"maps"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/revalidate"
)

// deliverSlices answers from an index. The header waits for the first slice and for the first missing one,
// so a failure of the first, or a change at the origin, still gets a proper answer.
func deliverSlices(x *exchange) step {
	h := x.handler
	x.endSearch()
	index, valid := readIndex(x.entry)
	if !valid {
		h.store.Drop(x.entry)
		return x.lookUpAgain(policy.ReasonBusy)
	}
	o := h.slicedObject(x.route, x.entry, index, &x.view)
	header, status, part := x.slicedHeader(index)
	if x.view.Method == http.MethodHead || part.Start == part.End {
		x.sendSlicedHeader(header, status)
		return nil
	}

	reader := o.newPartReader(&x.view, causeMiss, part)
	defer reader.close()
	switch directives := &x.view.Directives; {
	case !directives.OnlyIfCached && !directives.NoStore, reader.holds(part):
	case directives.OnlyIfCached:
		return x.then(refuse, policy.ReasonOnlyIfCached)
	default:
		return x.then(pass, policy.ReasonRequestNoStore)
	}
	// Without a hit, the origin has just confirmed the index or is known to be failing.
	complete := x.report.hit && reader.holds(part)
	if x.report.hit && !complete {
		if err := reader.confirmVersion(x.in.Context(), part); err != nil {
			return x.withoutFirstSlice(err)
		}
	}
	if err := reader.open(x.in.Context(), part.Start); err != nil {
		return x.withoutFirstSlice(err)
	}
	x.reportSlices(reader, part, complete)
	x.sendSlicedHeader(header, status)
	x.sendSlices(reader, part)
	return nil
}

// slicedHeader applies the request's conditions and range. Several ranges get the whole object.
func (x *exchange) slicedHeader(index policy.Index) (http.Header, int, policy.Span) {
	header, conditions, now := http.Header{}, x.view.Conditions(), x.handler.store.WallClock()
	setHeader(header, policy.IndexHeader(&x.entry.Response, index), x.entry, cacheStatus{}, x.handler.store.Now())
	maps.Copy(header, x.ownFields)
	if conditions.NotModified(http.StatusOK, header.Get, now) {
		maps.DeleteFunc(header, func(field string, _ []string) bool { return policy.LeftOutOf304(field) })
		return header, http.StatusNotModified, policy.Span{}
	}
	status, part := narrowToRange(&conditions, http.StatusOK, header, index.Length, now)
	return header, status, part
}

func (x *exchange) sendSlicedHeader(header http.Header, status int) {
	upstream, _ := wire.CutCacheStatus(x.entry.Header)
	header.Set("Cache-Status", string(x.report.appendTo(nil, upstream)))
	maps.Copy(x.writer.Header(), header)
	x.report.status = status
	x.writer.WriteHeader(status)
}

// reportSlices corrects the report of a hit on the index, once the first slice is open.
// Redis is not searched ahead, so with it the response may claim neither a hit nor a fetch.
// complete says that all of part was stored here beforehand.
func (x *exchange) reportSlices(reader *sliceReader, part policy.Span, complete bool) {
	report := &x.report
	switch rest := (policy.Span{Start: reader.sliceAt(part.Start).End, End: part.End}); {
	case !report.hit:
	case reader.waited:
		report.cacheStatus = cacheStatus{forward: forwardPartial, collapsed: !reader.fetched, reason: policy.ReasonSliced}
	case !complete && !reader.holds(rest):
		if report.hit, report.reason = false, policy.ReasonSliced; !x.handler.store.Sharing() {
			report.cacheStatus = cacheStatus{forward: forwardPartial, reason: policy.ReasonSliced}
		}
	case report.reason == report.tier && reader.tier != policy.ReasonMemory:
		report.reason, report.tier = reader.tier, reader.tier
	}
}

func (x *exchange) sendSlices(reader *sliceReader, part policy.Span) {
	out := relayWriter{ResponseWriter: x.writer, request: x.in, length: part.End - part.Start}
	err := reader.copy(x.in.Context(), newSliceOutput(part, func(data []byte) bool {
		_, err := out.Write(data)
		return err == nil
	}))
	report := &x.report
	switch report.bytes = out.sent; {
	case err != nil && !errors.Is(err, errClientGone) && x.in.Context().Err() == nil:
		report.result = ResultError
	case reader.fetched:
		report.result, report.tier = ResultMiss, ""
	case reader.waited && report.tier != "":
		report.result, report.tier = ResultCoalesced, ""
	}
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

// withoutFirstSlice is the step after the first slice could not be had.
func (x *exchange) withoutFirstSlice(err error) step {
	x.report = report{cacheStatus: cacheStatus{forward: cmp.Or(x.report.forward, forwardPartial)}}
	var missing *noSlice
	if !errors.As(err, &missing) {
		return x.then(refuse, policy.ReasonClientGone)
	}
	switch reason := policy.Reason(missing.Reason); {
	case reason == policy.ReasonChanged:
		return x.lookUpAgain(reason)
	case missing.Kind == revalidate.Unshareable:
		return x.then(pass, reason)
	case missing.Kind == revalidate.Shed:
		return x.then(refuse, policy.ReasonOriginBusy)
	default:
		x.sendRefusal(cmp.Or(reason, policy.ReasonOriginUnreachable), missing.Status, missing.RetryAfter)
		return nil
	}
}

// lookUpAgain starts over after an index proved useless, or passes a request that keeps meeting such.
func (x *exchange) lookUpAgain(reason policy.Reason) step {
	x.entry, x.ownFields = nil, nil
	if x.uselessIndexes++; x.uselessIndexes > maxRetries {
		return x.then(pass, reason)
	}
	return lookUp
}
