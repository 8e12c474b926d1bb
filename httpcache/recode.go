package httpcache

import (
	"context"
	"strconv"
	"time"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

// recodeAfter is how long a client waits for the rest of a small body, so as to get it compressed.
const recodeAfter = 100 * time.Millisecond

// contentFor returns what to send for a choice: entry itself, or a copy of it. It returns nil if that copy has yet to be made.
// The hit lane calls it too.
func (h *Handler) contentFor(entry *store.Entry, choice *policy.Choice) *store.Entry {
	if !choice.Recodes() {
		return entry
	}
	found, settled := h.copies.Find(&compress.Order{Parent: entry, Choice: *choice})
	if settled && found == nil {
		choice.Settle()
		return entry
	}
	return found
}

// sendRecoded chooses the coding for deliver. It reports false if the entry is to be sent as it is stored.
func (x *exchange) sendRecoded() bool {
	if x.coding = x.view.Coding(&x.entry.Response, x.entry.Size()); !x.coding.Recodes() || x.ownsCodingField() {
		return false
	}
	content := x.handler.contentFor(x.entry, &x.coding)
	if content == nil {
		content = x.makeCopy()
	}
	if content == nil || content == x.entry {
		return false
	}
	body, held := content.Content().Open()
	defer body.Close()
	if !held {
		x.handler.store.Drop(content)
		return false
	}
	x.endSearch()
	x.send(content, &body, content.Size())
	return true
}

// ownsCodingField reports whether this client alone gets a field that a copy's header would have had to change.
func (x *exchange) ownsCodingField() bool {
	for field := range x.ownFields {
		if policy.DependsOnCoding(field) || field == "Vary" {
			return !x.coding.Required
		}
	}
	return false
}

// makeCopy returns nil if the entry is to be sent as it is stored.
func (x *exchange) makeCopy() *store.Entry {
	// Where memory does not hold the object, every request would compress it again.
	if held, _ := x.handler.store.Lookup(x.view.Key, &x.view); !x.coding.Required && (held == nil || held.Status != x.entry.Status) {
		return nil
	}
	made, settled := x.handler.copies.Make(x.in.Context(), compress.Order{Parent: x.entry, Choice: x.coding, Limit: x.route.rules.MaxObjectSize})
	if settled && made == nil {
		x.coding.Settle()
	}
	return made
}

// awaitWholeToRecode chooses the coding for stream. If that is not the stored one, it waits for the rest
// of the body: briefly, unless the client cannot take the stored coding. It reports whether the entry is now whole.
func (x *exchange) awaitWholeToRecode(w *waiter) bool {
	if len(x.route.rules.Codings) == 0 {
		return false
	}
	size, err := strconv.ParseInt(wire.Value(x.entry.Header, "Content-Length"), 10, 64)
	if err != nil {
		size = -1
	}
	if x.coding = x.view.Coding(&x.entry.Response, size); !x.coding.Recodes() || size > compress.LargestAwaited && !x.coding.Required {
		return false
	}
	ctx := x.in.Context()
	if !x.coding.Required {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, recodeAfter)
		defer cancel()
	}
	if w.outcome.Body.Wait(ctx) != nil {
		return false
	}
	final, err := w.flight.Final(x.in.Context())
	if err != nil || final.Entry == nil {
		return false
	}
	x.entry = final.Entry
	return true
}
