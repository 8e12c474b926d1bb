package policy

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/keying"
)

// Conditions is what a request says about the part and version of a response that it wants.
type Conditions struct {
	IfNoneMatch, IfModifiedSince []string
	// Range is empty unless the method is GET.
	Range, IfRange []string
}

// Conditional reports whether the answer could be a 304.
func (c *Conditions) Conditional() bool { return len(c.IfNoneMatch)+len(c.IfModifiedSince) > 0 }

// FromStart reports whether the request's range is all of the body, so that a 200 serves it as well as a 206.
func (c *Conditions) FromStart() bool {
	return len(c.Range) == 1 && strings.EqualFold(c.Range[0], "bytes=0-")
}

// NotModified evaluates If-None-Match, or else If-Modified-Since (RFC 9111 §4.3.2).
// Conditions do not apply to errors and redirects (RFC 9110 §13.2.1).
// field returns the first value of one of the response's fields.
func (c *Conditions) NotModified(status int, field func(name string) string, now time.Time) bool {
	if status < 200 || status > 299 {
		return false
	}
	if len(c.IfNoneMatch) > 0 {
		etag := field("Etag")
		for member := range fieldlist.Members(c.IfNoneMatch) {
			if member == "*" || etag != "" && sameWeakly(member, etag) {
				return true
			}
		}
		return false
	}
	since, valid := dateField(c.IfModifiedSince, now)
	if !valid {
		return false
	}
	modified, valid := parseDate(cmp.Or(field("Last-Modified"), field("Date")), now)
	return valid && !modified.After(since)
}

func sameWeakly(a, b string) bool { return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/") }

// Span is the bytes from Start up to, but without, End. An End of -1 means all.
type Span struct{ Start, End int64 }

// rangeSet returns what follows "bytes=", if the request has a range that applies to this response.
func (c *Conditions) rangeSet(response keying.Fields, now time.Time) (string, bool) {
	const unit = "bytes="
	lines := c.Range
	if len(lines) != 1 || len(lines[0]) < len(unit) || !strings.EqualFold(lines[0][:len(unit)], unit) {
		return "", false
	}
	return lines[0][len(unit):], ifRangeHolds(c.IfRange, response, now)
}

// ifRangeHolds needs a strong validator: an equal strong ETag, or an equal date
// that was at least a second old when the response was made (RFC 9110 §13.1.5).
func ifRangeHolds(lines []string, response keying.Fields, now time.Time) bool {
	if len(lines) == 0 {
		return true
	}
	if strings.HasPrefix(lines[0], `"`) {
		return len(lines) == 1 && slices.Index(response.Values("Etag"), lines[0]) == 0
	}
	given, valid := dateField(lines, now)
	modified, known := dateField(response.Values("Last-Modified"), now)
	date, dated := dateField(response.Values("Date"), now)
	return valid && known && dated && given.Equal(modified) && date.After(modified)
}

// ManyRanges reports whether the request has more than one range.
func (c *Conditions) ManyRanges() bool { return len(c.Range) == 1 && strings.Contains(c.Range[0], ",") }

// Ranges returns the request's satisfiable ranges, of a response with these fields and length bytes. applies is false
// if the whole is to be sent: for a malformed Range, and for several ranges that would cost more than the whole.
func (c *Conditions) Ranges(response keying.Fields, length int64, now time.Time) (parts []Span, applies bool) {
	const maxRanges = 64
	set, applies := c.rangeSet(response, now)
	if !applies || c.ManyRanges() && (strings.Count(set, ",") >= maxRanges || len(response.Values("Content-Encoding")) > 0) {
		return nil, false
	}
	var sum int64
	applies = false
	for member := range fieldlist.Members([]string{set}) {
		part, valid := parseRange(member, length)
		if !valid {
			return nil, false
		}
		applies = true
		if part.Start < part.End {
			parts, sum = append(parts, part), sum+part.End-part.Start
		}
	}
	return parts, applies && sum <= max(length, 0)
}

func parseRange(set string, length int64) (Span, bool) {
	from, to, found := strings.Cut(fieldlist.Trim(set), "-")
	first, hasFirst := parsePosition(from)
	last, hasLast := parsePosition(to)
	switch {
	case !found, !hasFirst && from != "", !hasLast && to != "", !hasFirst && !hasLast, hasFirst && hasLast && last < first:
		return Span{}, false
	case !hasFirst:
		return Span{max(length-last, 0), length}, true
	case first >= length:
		return Span{}, true
	case !hasLast:
		return Span{first, length}, true
	}
	return Span{first, min(last, length-1) + 1}, true
}

func parsePosition(text string) (int64, bool) {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	position, _ := strconv.ParseInt(text, 10, 64) // too large gives the largest
	return position, true
}

// CompleteLength reads the length of the whole response from a 206's Content-Range, or returns -1.
func CompleteLength(header http.Header) int64 {
	_, total, _ := strings.Cut(header.Get("Content-Range"), "/")
	if length, known := parsePosition(fieldlist.Trim(total)); known {
		return length
	}
	return -1
}
