package compress

import (
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/store"
)

// Recode is the respond.Filter that gives an entry the coding that its client is to get.
func (c *Copies) Recode(q *respond.Request, r *respond.Response) error {
	if r.Entry == nil {
		return nil
	}
	choice := q.View.Coding(&r.Entry.Response, r.Body.Size())
	stored, _ := r.Body.(*respond.Stored)
	if !choice.Negotiated || stored == nil && choice.From == policy.Identity { // a body in slices is never compressed
		return nil
	}
	recoded := false
	if choice.Recodes() && r.HasWholeEntry() && (choice.Required || !r.Changed(dependsOnCoding)) {
		found, err := c.copyFor(q, r.Entry, &choice)
		if err != nil {
			return err
		}
		if found != nil {
			recoded = r.UseCopy(found)
		}
		if found != nil && !recoded {
			c.store.Drop(found)
		}
	}
	if !recoded && choice.Required && choice.To == policy.Identity {
		decodeWhileSending(r, choice.From)
	}
	if choice.LacksVary && (!recoded || r.Changed(isVary)) {
		r.Header.Add("Vary", "Accept-Encoding")
	}
	if choice.Recodes() && choice.To != policy.Identity { // replicas need not make the same compressed bytes
		q.Conditions.Range = nil
	}
	// A 304 with a strong tag would let the client resume its compressed copy with plain bytes.
	if choice.StandsIn(recoded) && q.Conditions.Conditional() {
		weakenETag(r.Header)
	}
	return nil
}

func isVary(field string) bool { return field == "Vary" }

func dependsOnCoding(field string) bool { return isVary(field) || policy.DependsOnCoding(field) }

func weakenETag(header respond.Header) {
	if etag := header.Get("Etag"); etag != "" {
		header.Set("Etag", policy.Weaken(etag))
	}
}

// copyFor returns nil if there is no copy to send now. It settles choice if there never will be one.
func (c *Copies) copyFor(q *respond.Request, parent *store.Entry, choice *policy.Choice) (*store.Entry, error) {
	found, settled := c.Find(&Order{Parent: parent, Choice: *choice})
	switch {
	case settled:
	case q.Immediate:
		return nil, respond.ErrWouldWait
	case choice.Required || c.isInMemory(parent, q.View): // otherwise every request would compress it again
		found, settled = c.Make(q.Context, Order{Parent: parent, Choice: *choice, Limit: q.View.Rules.MaxObjectSize})
	}
	if settled && found == nil {
		choice.Settle()
	}
	return found, nil
}

func (c *Copies) isInMemory(parent *store.Entry, v *request.View) bool {
	held, _ := c.store.Lookup(v.Key, v)
	return held != nil && held.Status == parent.Status
}
