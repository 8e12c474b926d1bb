package httpcache

import (
	"net/http"
	"strconv"
	"unsafe"

	"github.com/herdgate/herdgate/keying"
)

// PlainGet is a well-formed HTTP/1.1 GET, without TLS, body or upgrade, that a
// server has read by its own means. Its strings need only last for the call.
type PlainGet struct {
	// Target is the path and query as sent. Remote is the peer's address and port.
	Host, Target, Remote string
	// Fields is the header without Host, and CopyHeader makes a lasting copy of it.
	Fields     keying.Fields
	CopyHeader func() http.Header
	// Send writes the response, and returns how much of the body was written. It must change neither part.
	Send func(head, body []byte) int

	key, head []byte // reused from call to call
}

// smallBody fits in net/http's buffer, so ServeHTTP reports it before the client has it.
const smallBody = 2 << 10

// ServePlain answers g through g.Send if it is a memory hit for a whole response.
// Otherwise it reports false, has had no effect, and g is for ServeHTTP.
func (h *Handler) ServePlain(g *PlainGet) (hit bool) {
	now := h.store.Now()
	p, obstacle := h.locate(false, g.Host, g.Target, g.Remote, g.Fields)
	if obstacle != "" || hasPrecondition(g.Fields) || !wantsWhole(g.Fields) || !h.store.InStep(now) {
		return false
	}
	g.key = h.appendKey(g.key[:0], p)
	key := unsafe.String(unsafe.SliceData(g.key), len(g.key)) // only looked up, never kept
	found := h.lookUp(key, g.Fields, readWishes(g.Fields, h.options.HonorReload), now)
	if found.verdict == mustAsk {
		return false
	}
	entry := found.entry
	phrase := http.StatusText(int(entry.Status))
	if phrase == "" || entry.Status == http.StatusNoContent {
		return false // net/http has ways of its own with these
	}
	if h.wantsRefresh(found, now) {
		h.refresh(entry, g.Remote, g.CopyHeader)
	}

	report := hitReport(found, reasonMemory, now)
	upstream, wire := cutUpstreamStatus(entry.Header)
	dst := strconv.AppendInt(append(g.head[:0], "HTTP/1.1 "...), int64(entry.Status), 10)
	dst = append(append(append(dst, ' '), phrase...), "\r\n"...)
	dst = appendAge(append(append(dst, wire...), "Age: "...), entry, now)
	g.head = append(report.appendTo(append(dst, "\r\nCache-Status: "...), upstream), "\r\n\r\n"...)

	report.status, report.bytes = int(entry.Status), int64(len(entry.Body))
	if len(entry.Body) <= smallBody {
		h.observe(http.MethodGet, entry.Key, g.Remote, report, now)
		g.Send(g.head, entry.Body)
		return true
	}
	report.bytes = int64(g.Send(g.head, entry.Body))
	h.observe(http.MethodGet, entry.Key, g.Remote, report, now)
	return true
}
