package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/text/mask"
	"github.com/herdgate/herdgate/store"
)

// Each kind of warning about purges is logged this many times a minute at most, and an equal one only once.
const purgeWarningsPerMinute = 10

// RefusedPurges describes the PURGE, BAN and PURGEKEYS requests that got 400 or 403. Most senders ignore the status.
type RefusedPurges struct {
	Count uint64
	// The rest is about the last one. Cause may quote its sender's text.
	Last   time.Time
	From   string
	Status int
	Cause  string
}

// RefusedPurges reports on the purges that this Handler has refused.
func (h *Handler) RefusedPurges() RefusedPurges {
	h.refused.mutex.Lock()
	defer h.refused.mutex.Unlock()
	return h.refused.RefusedPurges
}

type refusedPurges struct {
	mutex sync.Mutex
	RefusedPurges
	// warned has the warnings since minuteBegan by status, so that a stranger's 403s hide no application's 400.
	warned      map[int][]string
	minuteBegan store.Instant
}

func (r *refusedPurges) add(refusal RefusedPurges) (count uint64) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	refusal.Count = r.Count + 1
	r.RefusedPurges = refusal
	return r.Count
}

// countWarning reports whether a warning is within the limits.
func (r *refusedPurges) countWarning(status int, warning string, now store.Instant) (allowed bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.warned == nil || now.Sub(r.minuteBegan) >= time.Minute {
		r.warned, r.minuteBegan = map[int][]string{}, now
	}
	allowed = len(r.warned[status]) < purgeWarningsPerMinute && !slices.Contains(r.warned[status], warning)
	if allowed {
		r.warned[status] = append(r.warned[status], warning)
	}
	return allowed
}

// purgeSender names the sender, or else the peer that forwarded the purge.
func (x *exchange) purgeSender() string {
	if sender := x.view.Sender(x.routing.trustedProxies); sender.IsValid() {
		return sender.String()
	}
	return request.PeerAddress(x.view.Remote).String()
}

// refusePurge answers a purge that was not made, and tells the operator.
func (x *exchange) refusePurge(status int, cause string) {
	const longestCause = 400
	h, from, masked := x.handler, x.purgeSender(), mask.Credentials(cause)
	masked = masked[:min(len(masked), longestCause)]
	count := h.refused.add(RefusedPurges{Last: h.store.WallClock(), From: from, Status: status, Cause: masked})
	allowed := h.refused.countWarning(status, from+" "+masked, h.store.Now())
	if allowed {
		h.logger.Warn("a purge was refused", "from", from, "method", x.view.Method, "status", status, "reason", masked, "refused_in_all", count)
	}
	x.sendText(status, cause)
}

// warnOfDisregarded logs the fields with which the sender of a purge may have meant something else.
func (x *exchange) warnOfDisregarded(fields []string) {
	const mostNamed = 8
	h, from := x.handler, x.purgeSender()
	names := strings.Join(fields[:min(len(fields), mostNamed)], ", ")
	names = names[:min(len(names), 400)]
	allowed := h.refused.countWarning(http.StatusOK, from+" "+names, h.store.Now())
	if allowed {
		h.logger.Warn("a purge was made without regard to fields that herdgate does not know; it may have purged more or less than was meant",
			"from", from, "method", x.view.Method, "url", mask.Credentials(x.view.URI), "fields", names)
	}
}
