package httpcache

import (
	"context"
	"slices"

	"github.com/herdgate/herdgate/internal/cache/esi"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/mask"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// inspectedFragments bounds the fragments of one Inspection. Each costs a round trip to Redis.
const inspectedFragments = 100

// FragmentReport is what the inspected request would get for one include of a stored page.
type FragmentReport struct {
	// Src is as the template has it. Depth is 1 for the page's own includes.
	Src   string `json:"src"`
	Depth int    `json:"depth"`
	// Result is "hit", "stale", "miss", "pass" or "error", or "rule" if its route answers by itself.
	Result string `json:"result"`
	// Reason is why it is passed or was last refused, or the error.
	Reason string `json:"reason,omitempty"`
	// Status is that of the stored or refused response, if there is one.
	Status int `json:"status,omitempty"`
	// TTLSeconds is the time until a stored fragment expires.
	TTLSeconds float64 `json:"ttl_seconds,omitempty"`
}

// storedFor returns the entry of v's variant from any tier, without moving it.
func (h *Handler) storedFor(ctx context.Context, v *request.View) finding {
	inMemory, onDisk, inRedis := h.store.VariantsByTier(ctx, v.Key)
	for _, entry := range slices.Concat(inMemory, onDisk, inRedis) {
		if keying.Variant(entry.Vary, v) == entry.Variant {
			return assess(h.store, entry, v, h.store.Now())
		}
	}
	return finding{}
}

// appendFragments adds the fragments of entry, which may be nil, each followed by its own. page is the client's request.
func (h *Handler) appendFragments(ctx context.Context, reports []FragmentReport, page, v *request.View, entry *store.Entry, depth int) []FragmentReport {
	if entry == nil || policy.Sliced(&entry.Response) {
		return reports
	}
	includes, err := h.assembler.List(ctx, v, entry)
	if err != nil {
		return append(reports, FragmentReport{Src: mask.Credentials(v.URI), Depth: depth, Result: "error", Reason: err.Error()})
	}
	for _, include := range includes {
		if len(reports) >= inspectedFragments {
			break
		}
		report := FragmentReport{Src: mask.Credentials(include.Src), Depth: depth, Result: "error"}
		var inner request.View
		var stored *store.Entry
		switch {
		case depth > esi.MaxDepth:
			report.Reason = esi.ErrTooDeep.Error()
		case include.Err != nil:
			report.Reason = include.Err.Error()
		default:
			stored = h.inspectFragment(ctx, &report, &inner, page.ForFragment(include.URI))
		}
		reports = h.appendFragments(ctx, append(reports, report), page, &inner, stored, depth+1)
	}
	return reports
}

// inspectFragment starts v, completes report, and returns the fragment's entry or nil.
func (h *Handler) inspectFragment(ctx context.Context, report *FragmentReport, v *request.View, in request.Arrival) *store.Entry {
	r, obstacle := h.routing.Load().resolve(v, in, request.Target.KeyUnder)
	if r.responder != nil {
		report.Result, report.Status = "rule", r.responder.Status
		return nil
	}
	if obstacle != "" {
		report.Result, report.Reason = "pass", string(obstacle)
		return nil
	}
	v.KeepQuery()
	found := h.storedFor(ctx, v)
	report.Result = "miss"
	if entry := found.usable(); entry != nil {
		report.Status, report.TTLSeconds = int(entry.Status), found.freshness.Expires.Sub(h.store.Now()).Seconds()
		switch found.verdict {
		case policy.Fresh:
			report.Result = "hit"
		case policy.StaleWhileRevalidate, policy.StaleByRequest:
			report.Result = "stale"
		case policy.MustValidate:
		}
		return entry
	}
	if refused := h.inspect(ctx, v).Refused; refused != nil {
		report.Result, report.Reason, report.Status = "pass", string(refused.Reason), refused.Status
	}
	return nil
}
