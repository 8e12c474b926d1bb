package httpcache

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/store"
)

// putFields are the fields that Put takes from its caller's header.
var putFields = [...]string{
	"Content-Type", "Content-Language", "Content-Disposition", "Cache-Control", "Cdn-Cache-Control",
	"Expires", "Etag", "Last-Modified", "Surrogate-Key", "Cache-Tag", "Cache-Groups",
}

// Put stores body as the 200 response for rawURL on every replica, in place of
// all its variants. It takes the content and caching fields from header.
func (h *Handler) Put(ctx context.Context, rawURL string, header http.Header, body io.Reader) (store.Receipt, error) {
	r, key, err := h.routing.Load().cachedKeyOf(rawURL, h.sites.busiest(), nil)
	if err != nil {
		return store.Receipt{}, err
	}
	if coding := header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return store.Receipt{}, fmt.Errorf("%w Content-Encoding %.50q: every client gets this body, so send it uncompressed", ErrInvalid, coding)
	}
	data, err := io.ReadAll(io.LimitReader(body, r.rules.MaxObjectSize+1))
	switch {
	case err != nil:
		return store.Receipt{}, fmt.Errorf("%w body: %w", ErrInvalid, err)
	case int64(len(data)) > r.rules.MaxObjectSize:
		return store.Receipt{}, fmt.Errorf("%w, %d bytes", ErrTooLarge, r.rules.MaxObjectSize)
	}
	given := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, ContentLength: int64(len(data))}
	for _, field := range putFields {
		if lines := header[field]; len(lines) > 0 {
			given.Header[field] = lines
		}
	}
	response := r.receive(given, key, h.store.Now(), h.store)
	response.ForEveryVariant()
	c := policy.Cacheable(&r.rules, policy.Request{}, &response)
	if c.Refusal == "" && c.Lifetime <= 0 {
		c.Refusal = policy.ReasonNoFreshness
	}
	if c.Refusal != "" {
		return store.Receipt{}, fmt.Errorf("%w Cache-Control: it is missing or does not let the body be stored (%s); send, say, Cache-Control: max-age=60", ErrInvalid, c.Refusal)
	}
	stored, _ := policy.Store(&r.rules, key, request.Header(nil), &response, &c)
	entry := (&candidate{Response: stored, body: object.Inline(data)}).entry(r)
	if !h.store.HasRoomFor(entry, entry.Size()) && !h.store.Stats().RedisConfigured {
		return store.Receipt{}, fmt.Errorf("%w: the memory tier cannot hold %d bytes", ErrTooLarge, len(data))
	}
	// A path means every host. Only one gets the new body, but none may keep the old.
	if isPath(rawURL) {
		key = request.TargetOf(key).URI
	}
	return h.store.Replace(ctx, entry.Response, key)
}
