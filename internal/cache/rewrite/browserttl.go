package rewrite

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/respond"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// BrowserTTL returns the respond.Filter that tells clients a lifetime for a shared response.
// A lifetime of 0 loosens nothing, so it also holds for a response that is not stored. It must run after respond.Report.
func BrowserTTL(ttl time.Duration) respond.Filter {
	lifetime := "no-cache"
	if ttl >= time.Second {
		lifetime = "max-age=" + strconv.FormatInt(int64(ttl/time.Second), 10)
	}
	return func(q *respond.Request, r *respond.Response) error {
		if ttl >= time.Second && !mayBeKept(r) || r.Entry == nil && !isPassedRead(q, r) {
			return nil
		}
		value := lifetime
		for member := range fieldlist.Members(r.Header.Values("Cache-Control")) {
			member = strings.ToLower(member)
			switch {
			case strings.Contains(member, "private"), strings.Contains(member, "no-store"), member == "no-cache" && r.Entry == nil:
				return nil
			case member == "public", member == "no-transform", member == "must-revalidate", member == "immutable" && ttl >= time.Second:
				value += ", " + member
			}
		}
		r.Header.Set("Cache-Control", value)
		r.Header.Del("Expires")
		r.Header.Del("Pragma")
		// A client subtracts Age, or the time since Date. Without those, a CDN would keep it for the origin's whole lifetime again.
		if ttl >= time.Second {
			r.Header.Del("Cdn-Cache-Control")
			r.Header.Set("Age", "0")
			r.Header.Set("Date", q.Now.Time().UTC().Format(http.TimeFormat))
		}
		return nil
	}
}

// isPassedRead reports whether the origin has answered a GET or HEAD. An application that relies on purges gives
// such a response a long lifetime even if it is not stored, as when it changes a keyed cookie.
func isPassedRead(q *respond.Request, r *respond.Response) bool {
	return r.Cache.Forward != "" && r.Status >= http.StatusOK && (q.View.Method == http.MethodGet || q.View.Method == http.MethodHead)
}

// mayBeKept is false for a response that is not stored, is for one client, is an error, or must be validated each time.
func mayBeKept(r *respond.Response) bool {
	if r.Entry == nil {
		return false
	}
	stored := &r.Entry.Response
	return !policy.Authorized(stored) && !policy.AlwaysValidate(stored) && !policy.IsFailure(int(stored.Status)) && r.Header.Get("Set-Cookie") == ""
}
