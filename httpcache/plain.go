package httpcache

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strconv"
	"unsafe"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// PlainGet is a well-formed HTTP/1.1 GET or HEAD, without body or upgrade, that a
// server has read by its own means. Its strings need only last for the call.
type PlainGet struct {
	// Target is the path and query as sent. Remote is the peer's address and port.
	Host, Target, Remote string
	// Head says that the method is HEAD, TLS that the connection is secure, and Close that it ends after this response.
	Head, TLS, Close bool
	// Fields is the header without Host, and CopyHeader makes a lasting copy of it.
	Fields     keying.Fields
	CopyHeader func() http.Header
	// Send writes the response, and returns how much of the body was written. It must change neither part.
	Send func(head, body []byte) int
	// Abort ends the connection, because the body cannot be completed. If it is set, a large body
	// takes several calls of Send, of which only the first has a head. If not, it is left to ServeHTTP.
	Abort func()
	// SendFile, which may be nil, writes part of a file after Send has written the head, and returns how much it wrote.
	// If that is not all, it ends the connection. It is not used with TLS.
	SendFile func(file *os.File, start, size int64) int64

	// These are reused from call to call.
	view      request.View
	key, head []byte
}

// smallBody fits in net/http's buffer, so ServeHTTP reports it before the client has it.
const smallBody = 2 << 10

// ServePlain answers g through g.Send if it is a hit that needs no range cut.
// Otherwise it reports false, has had no effect, and g is for ServeHTTP. It decides as admit, lookUp and deliver do.
func (h *Handler) ServePlain(g *PlainGet) (hit bool) {
	now, v := h.store.Now(), &g.view
	in := request.Arrival{
		Method: http.MethodGet, Remote: g.Remote, Fields: g.Fields, Copy: g.CopyHeader,
		Target: request.Target{Scheme: schemeOf(g.TLS), Host: g.Host, URI: g.Target},
	}
	if g.Head {
		in.Method = http.MethodHead
	}
	r, obstacle := h.routing.Load().resolve(v, in, g.keyOf)
	if obstacle != "" || !h.store.InStep(now) || h.hasLooped(v) {
		return false
	}
	found := find(h.store, v, now)
	if !found.isHit() || policy.Sliced(&found.entry.Response) {
		return false
	}
	entry, conditions := found.entry, v.Conditions()
	coding := v.Coding(&entry.Response, entry.Size())
	content := h.contentFor(entry, &coding)
	if content == nil || coding.StandsIn(content != entry) {
		return false
	}
	status, size := int(entry.Status), content.Size()
	upstream, stored := wire.CutCacheStatus(content.Header)
	notModified := conditions.Conditional() &&
		conditions.NotModified(status, func(field string) string { return wire.Value(stored, field) }, h.store.WallClock())
	switch {
	case notModified:
		status, size = http.StatusNotModified, 0
	case http.StatusText(status) == "", status == http.StatusNoContent: // net/http has ways of its own with these
		return false
	case g.Head:
		size = 0
	case len(conditions.Range) > 0, size > int64(len(content.Body)) && g.Abort == nil:
		return false
	}
	body, held := content.Content().Open()
	defer body.Close()
	if !held {
		return false
	}

	report := h.hit(r, v, &found, policy.ReasonMemory, now)
	dst := strconv.AppendInt(append(g.head[:0], "HTTP/1.1 "...), int64(status), 10)
	dst = append(append(append(dst, ' '), http.StatusText(status)...), "\r\n"...)
	if notModified {
		dst = wire.AppendWithout(dst, stored, policy.LeftOutOf304)
	} else {
		dst = append(dst, stored...)
	}
	if coding.LacksVary && content == entry {
		dst = append(dst, "Vary: Accept-Encoding\r\n"...)
	}
	if g.Close {
		dst = append(dst, "Connection: close\r\n"...)
	}
	dst = appendAge(append(dst, "Age: "...), entry, now)
	g.head = append(report.appendTo(append(dst, "\r\nCache-Status: "...), upstream), "\r\n\r\n"...)

	if report.status = status; size <= smallBody {
		report.bytes = size
		h.observePlain(g, r, &report, now)
		g.Send(g.head, content.Body[:size])
		return true
	}
	if file, start := body.File(); file != nil && g.SendFile != nil && !g.TLS {
		g.Send(g.head, nil)
		report.bytes = g.SendFile(file, start, size)
		h.observePlain(g, r, &report, now)
		return true
	}
	head, from := g.head, source{h, r, v, content}
	err := from.copy(context.Background(), &body, policy.Span{End: size}, func(data []byte) bool {
		sent := g.Send(head, data)
		head, report.bytes = nil, report.bytes+int64(sent)
		return sent == len(data)
	})
	if err != nil && !errors.Is(err, errClientGone) {
		report.result = ResultError
		g.Abort()
	}
	h.observePlain(g, r, &report, now)
	return true
}

func (h *Handler) observePlain(g *PlainGet, r *route, report *report, began store.Instant) {
	if h.observe(&g.view, r, report, began); h.tracer != nil {
		h.traceHit(g, r, report, began)
	}
}

// keyOf builds the key in g's own buffer, so it lasts only until the next call.
func (g *PlainGet) keyOf(target request.Target, query keying.Query) string {
	g.key = target.AppendKey(g.key[:0], query)
	return unsafe.String(unsafe.SliceData(g.key), len(g.key))
}
