package httpcache

import (
	"cmp"
	"context"
	"net/http"
	"os"
	"time"
	"unsafe"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// PlainGet is a well-formed HTTP/1.1 GET, HEAD or query, without upgrade, that a
// server has read by its own means. Its strings and bytes need only last for the call.
type PlainGet struct {
	// Target is the path and query as sent. Remote is the peer's address and port.
	Host, Target, Remote string
	// Head says that the method is HEAD, TLS that the connection is secure, and Close that it ends after this response.
	Head, TLS, Close bool
	// Method is empty for a GET or HEAD. Otherwise it is POST or QUERY, and Content is the whole body.
	Method  string
	Content []byte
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

	// ClientLeft, which may be nil, reports whether the client has closed the connection. It is called from
	// another goroutine, now and then, while a large body is sent.
	ClientLeft func() bool

	// These are reused from call to call.
	view      request.View
	answer    answer
	key, head []byte
}

// clientPoll is how often ClientLeft is asked.
const clientPoll = 250 * time.Millisecond

// ServePlain answers g through g.Send if it is a hit that needs no range cut.
// Otherwise it reports false, has had no effect, and g is for ServeHTTP. It runs the same lookup and the same filters.
func (h *Handler) ServePlain(g *PlainGet) (hit bool) {
	now, v := h.store.Now(), &g.view
	in := request.Arrival{
		Method: cmp.Or(g.Method, http.MethodGet), Remote: g.Remote, Fields: g.Fields, Copy: g.CopyHeader,
		Target: request.Target{Scheme: schemeOf(g.TLS), Host: g.Host, URI: g.Target},
	}
	if g.Head {
		in.Method = http.MethodHead
	}
	r, obstacle := h.routing.Load().resolve(v, in, g.keyOf)
	if obstacle != "" || !h.store.InStep(now) || h.hasLooped(v) {
		return false
	}
	obstacle = h.applyQuery(v, g.Content, h.graphQL.Known)
	if obstacle != "" {
		return false
	}
	found := find(h.store, v, now)
	a, conditions := &g.answer, v.Conditions()
	if !found.isHit() || policy.Sliced(&found.entry.Response) || len(conditions.Range) > 0 || !a.setStored(r, v, found.entry) {
		return false
	}
	defer a.response.Close()
	a.report, a.request.Immediate = hitReport(&found, now), true
	if a.filter(context.Background(), r, v, conditions, now) != nil || !g.canSend(&a.response) {
		return false
	}
	h.noteHit(r, v, &found, now)
	if g.Close {
		a.response.Header.Add("Connection", "close")
	}
	g.head = a.response.AppendHead(g.head[:0])
	if size := a.response.Part.End; size <= respond.SmallBody { // reported before the client has it, as in ServeHTTP
		a.report.bytes = size
		h.observePlain(g, r, &a.report, now)
		g.sendBody(context.Background(), size)
	} else {
		a.report.bytes = g.sendLargeBody(size)
		h.observePlain(g, r, &a.report, now)
	}
	return true
}

// canSend is false for the responses that net/http has ways of its own with.
func (g *PlainGet) canSend(r *respond.Response) bool {
	return http.StatusText(r.Status) != "" && r.Status != http.StatusNoContent && r.Part.End >= 0 &&
		(g.Abort != nil || r.Part.End == 0 || r.Entry != nil && r.Entry.Size() == int64(len(r.Entry.Body)) && r.Part.End <= object.ChunkSize)
}

// sendLargeBody is sendBody for a body that may be in a file, or may leave memory and have to be resumed from the origin.
func (g *PlainGet) sendLargeBody(size int64) (sent int64) {
	if stored, isStored := g.answer.response.Body.(*respond.Stored); isStored && g.SendFile != nil && !g.TLS {
		if file, start := stored.File(); file != nil {
			g.Send(g.head, nil)
			return g.SendFile(file, start, size)
		}
	}
	if size <= object.ChunkSize || g.ClientLeft == nil {
		return g.sendBody(context.Background(), size)
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	clientLeft := g.ClientLeft
	watch := time.AfterFunc(clientPoll, func() {
		for ctx.Err() == nil && !clientLeft() {
			time.Sleep(clientPoll)
		}
		cancel()
	})
	defer watch.Stop()
	return g.sendBody(ctx, size)
}

// sendBody sends the head, in one call with the start of the body.
func (g *PlainGet) sendBody(ctx context.Context, size int64) (sent int64) {
	if size == 0 {
		g.Send(g.head, nil)
	}
	for head := g.head; sent < size; head = nil {
		data, err := g.answer.response.Reader.Next(ctx)
		if err != nil {
			g.answer.report.result = ResultError
			g.Abort()
			break
		}
		written := g.Send(head, data)
		sent += int64(written)
		if written < len(data) {
			break
		}
	}
	return sent
}

func (h *Handler) observePlain(g *PlainGet, r *route, report *report, began store.Instant) {
	h.observe(&g.view, r, report, began)
	if h.tracer != nil {
		h.traceHit(g, r, report, began)
	}
}

// keyOf builds the key in g's own buffer, so it lasts only until the next call.
func (g *PlainGet) keyOf(target request.Target, query keying.Query) string {
	g.key = target.AppendKey(g.key[:0], query)
	return unsafe.String(unsafe.SliceData(g.key), len(g.key))
}
