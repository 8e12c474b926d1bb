package httpcache

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/fieldlist"
)

// notModified evaluates If-None-Match, or else If-Modified-Since (RFC 9111 §4.3.2).
// Conditions do not apply to errors and redirects (RFC 9110 §13.2.1).
func notModified(request http.Header, status int, response http.Header) bool {
	if status < 200 || status > 299 {
		return false
	}
	if lines := request["If-None-Match"]; len(lines) > 0 {
		etag := response.Get("Etag")
		for member := range fieldlist.Members(lines) {
			if member == "*" || etag != "" && sameWeakly(member, etag) {
				return true
			}
		}
		return false
	}
	now := time.Now()
	since, valid := dateField(request["If-Modified-Since"], now)
	if !valid {
		return false
	}
	modified, valid := dateField(response["Last-Modified"], now)
	if len(response["Last-Modified"]) == 0 {
		modified, valid = dateField(response["Date"], now)
	}
	return valid && !modified.After(since)
}

func sameWeakly(a, b string) bool { return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/") }

// span is the bytes from start up to, but without, end. An end of -1 means all.
type span struct{ start, end int64 }

// rangeSet returns what follows "bytes=", if the request has a range that applies to this response.
func rangeSet(r *http.Request, response http.Header) (string, bool) {
	const unit = "bytes="
	lines := r.Header["Range"]
	if r.Method != http.MethodGet || len(lines) != 1 || len(lines[0]) < len(unit) || !strings.EqualFold(lines[0][:len(unit)], unit) {
		return "", false
	}
	return lines[0][len(unit):], ifRangeHolds(r.Header["If-Range"], response)
}

// ifRangeHolds needs a strong validator: an equal strong ETag, or an equal date
// that was at least a second old when the response was made (RFC 9110 §13.1.5).
func ifRangeHolds(lines []string, response http.Header) bool {
	if len(lines) == 0 {
		return true
	}
	if strings.HasPrefix(lines[0], `"`) {
		return len(lines) == 1 && lines[0] == response.Get("Etag")
	}
	now := time.Now()
	given, valid := dateField(lines, now)
	modified, known := dateField(response["Last-Modified"], now)
	date, dated := dateField(response["Date"], now)
	return valid && known && dated && given.Equal(modified) && date.After(modified)
}

func wantsManyRanges(r *http.Request, response http.Header) bool {
	const maxRanges = 64
	set, applies := rangeSet(r, response)
	commas := strings.Count(set, ",")
	return applies && commas > 0 && commas < maxRanges && len(response["Content-Encoding"]) == 0
}

// wantedRange reads a single range. An empty span is unsatisfiable; anything malformed is ignored.
func wantedRange(r *http.Request, response http.Header, length int64) (span, bool) {
	set, applies := rangeSet(r, response)
	if !applies {
		return span{}, false
	}
	return parseRange(set, length)
}

func parseRange(set string, length int64) (span, bool) {
	from, to, found := strings.Cut(fieldlist.Trim(set), "-")
	first, hasFirst := parsePosition(from)
	last, hasLast := parsePosition(to)
	switch {
	case !found, !hasFirst && from != "", !hasLast && to != "", !hasFirst && !hasLast, hasFirst && hasLast && last < first:
		return span{}, false
	case !hasFirst:
		return span{max(length-last, 0), length}, true
	case first >= length:
		return span{}, true
	case !hasLast:
		return span{first, length}, true
	}
	return span{first, min(last, length-1) + 1}, true
}

func parsePosition(text string) (int64, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	position, _ := strconv.ParseInt(text, 10, 64) // too large gives the largest
	return position, true
}
