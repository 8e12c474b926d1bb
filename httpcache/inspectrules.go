package httpcache

import (
	"slices"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/rewrite"
	table "github.com/herdgate/herdgate/internal/cache/route"
)

// RuleReport says how a request came to its route, and what that route changes. It has no field's value, which may be a secret.
type RuleReport struct {
	// Routes has, in order, those that the request takes, and those for its host and path that a condition keeps it from.
	Routes []table.Attempt `json:"routes,omitempty"`
	// OwnEntries is true if the route keeps its entries apart from those that other routes have for the URL.
	OwnEntries      bool         `json:"own_entries,omitempty"`
	RequestHeaders  ChangedNames `json:"request_headers,omitzero"`
	ResponseHeaders ChangedNames `json:"response_headers,omitzero"`
	// OtherSpelling is true if the route denies the request only because of another way to read its path.
	OtherSpelling bool `json:"other_spelling,omitempty"`
	// Status and Location are those of the route's redirect or fixed response.
	Status   int    `json:"status,omitempty"`
	Location string `json:"location,omitempty"`
}

// ChangedNames lists the fields that header rules name.
type ChangedNames struct {
	Set     []string `json:"set,omitempty"`
	Removed []string `json:"removed,omitempty"`
}

func namesOf(e rewrite.Editor) ChangedNames {
	return ChangedNames{slices.Clone(e.Set), slices.Clone(e.Removed)}
}

// reportRules describes r, which resolve has found for in and v.
func (t *routing) reportRules(in request.Arrival, v *request.View, r *route) RuleReport {
	var unchanged request.View
	unchanged.Read(in, nil)
	report := RuleReport{
		Routes: t.table.Trace(&unchanged), OwnEntries: r.chosen.digest != "" && !r.rules.CacheOff,
		RequestHeaders: namesOf(r.requestEditor), ResponseHeaders: namesOf(r.responseEditor),
	}
	if r.responder != nil {
		usual, _ := t.table.Find(&unchanged)
		report.OtherSpelling = usual != r && r.responder.Denies()
		header, _ := r.responder.For(v)
		report.Status, report.Location = r.responder.Status, header.Get("Location")
	}
	return report
}
