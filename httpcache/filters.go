package httpcache

import (
	"context"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/cache/rewrite"
	"github.com/herdgate/herdgate/store"
)

// filtersOf lists what is done to every response of a route, in order. That includes hits in the lane, passes and the proxy's own errors.
// A filter that changes the body goes before Conditions. One that changes only the header goes last.
func (h *Handler) filtersOf(r *route) (filters []respond.Filter) {
	if r.rules.ESI != policy.ESIOff {
		filters = append(filters, h.assembler.Filter)
	}
	if len(r.rules.Codings) > 0 {
		filters = append(filters, h.copies.Recode)
	}
	filters = append(filters, respond.Conditions, respond.Range, respond.Open, respond.Report)
	if r.rules.BrowserTTL != nil {
		filters = append(filters, rewrite.BrowserTTL(*r.rules.BrowserTTL))
	}
	if !r.responseEditor.IsZero() {
		filters = append(filters, r.responseEditor.Response)
	}
	return filters
}

// filter runs the route's filters on the response. conditions are those of the request that are still to be applied.
func (a *answer) filter(ctx context.Context, r *route, v *request.View, conditions policy.Conditions, now store.Instant) error {
	a.request = respond.Request{Context: ctx, View: v, Conditions: conditions, Now: now, Immediate: a.request.Immediate}
	a.response.Cache = &a.report.CacheStatus
	filters := r.filters
	if a.takeFragment != nil {
		filters = []respond.Filter{a.takeFragment}
	}
	err := a.response.Apply(&a.request, filters)
	if err != nil {
		a.response.Close()
		return err
	}
	a.report.status = a.response.Status
	if entry := a.response.Entry; entry != nil {
		a.report.age = max(now.Sub(entry.Born), 0)
	}
	return nil
}

// filter runs the route's filters for a request that net/http serves.
func (x *exchange) filter(conditions policy.Conditions) error {
	return x.answer.filter(x.in.Context(), x.route, &x.view, conditions, x.handler.store.Now())
}
