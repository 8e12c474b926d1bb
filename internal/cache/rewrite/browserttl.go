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

// BrowserTTL returns the respond.Filter that tells clients a lifetime for a shared response. It must run after respond.Report.
func BrowserTTL(ttl time.Duration) respond.Filter {
	lifetime := "no-cache"
	if ttl >= time.Second {
		lifetime = "max-age=" + strconv.FormatInt(int64(ttl/time.Second), 10)
	}
	return func(q *respond.Request, r *respond.Response) error {
		if r.Entry == nil || ttl >= time.Second && !mayBeKept(r) {
			return nil
		}
		value := lifetime
		for member := range fieldlist.Members(r.Header.Values("Cache-Control")) {
			member = strings.ToLower(member)
			switch {
			case strings.Contains(member, "private"), strings.Contains(member, "no-store"):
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

// mayBeKept is false for a response that is for one client, is an error, or must be validated each time.
func mayBeKept(r *respond.Response) bool {
	stored := &r.Entry.Response
	return !policy.Authorized(stored) && !policy.AlwaysValidate(stored) && !policy.IsFailure(int(stored.Status)) && r.Header.Get("Set-Cookie") == ""
}
