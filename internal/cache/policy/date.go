package policy

import (
	"net/http"
	"strings"
	"time"
)

// parseDate reads the three formats of RFC 9110 §5.6.7, strictly but in any
// letter case (RFC 9111 §4.2). time.Parse alone would take a one-digit hour,
// extra spaces and any time zone.
func parseDate(text string, now time.Time) (time.Time, bool) {
	weekday, rest, found := strings.Cut(text, " ")
	weekday, comma := strings.CutSuffix(weekday, ",")
	short, known := weekdayForm(weekday)
	var shape, layout string
	switch {
	case !found || !known:
		return time.Time{}, false
	case short && comma:
		shape, layout = "99 aaa 9999 99:99:99 GMT", "02 Jan 2006 15:04:05 GMT"
	case short:
		shape, layout = "aaa _9 99:99:99 9999", "Jan _2 15:04:05 2006"
	case comma:
		shape, layout = "99-aaa-99 99:99:99 GMT", "02-Jan-06 15:04:05 GMT"
	default:
		return time.Time{}, false
	}
	rest = strings.ToUpper(rest)
	if !hasShape(rest, shape) {
		return time.Time{}, false
	}
	date, err := time.Parse(layout, rest)
	if err != nil {
		return time.Time{}, false
	}
	if !short { // two digits mean the latest year that is at most 50 years ahead
		latest := now.Year() + 50
		date = date.AddDate(latest-(latest-date.Year()%100)%100-date.Year(), 0, 0)
	}
	return date, true
}

func weekdayForm(text string) (short, known bool) {
	for day := time.Sunday; day <= time.Saturday; day++ {
		if full := day.String(); len(text) == len(full) && strings.EqualFold(text, full) {
			return false, true
		} else if len(text) == 3 && strings.EqualFold(text, full[:3]) {
			return true, true
		}
	}
	return false, false
}

// hasShape reads 9 as a digit, _ as a digit or a space, and a as an upper-case letter.
func hasShape(text, shape string) bool {
	if len(text) != len(shape) {
		return false
	}
	for i := range len(shape) {
		c := text[i]
		digit := '0' <= c && c <= '9'
		fits := c == shape[i]
		switch shape[i] {
		case '9':
			fits = digit
		case '_':
			fits = digit || c == ' '
		case 'a':
			fits = 'A' <= c && c <= 'Z'
		}
		if !fits {
			return false
		}
	}
	return true
}

// dateField reads a field that must have exactly one date.
func dateField(lines []string, now time.Time) (time.Time, bool) {
	if len(lines) != 1 {
		return time.Time{}, false
	}
	return parseDate(lines[0], now)
}

// MaxSeconds is where delta-seconds stop growing (RFC 9111 §1.2.2).
const MaxSeconds = 1 << 31

// parseSeconds reads delta-seconds: digits and nothing else.
func parseSeconds(text string) (time.Duration, bool) {
	var seconds int64
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return 0, false
		}
		seconds = min(seconds*10+int64(text[i]-'0'), MaxSeconds)
	}
	return time.Duration(seconds) * time.Second, text != ""
}

// between is the time from one date to another, within the range of delta-seconds.
func between(from, to time.Time) time.Duration {
	return min(max(to.Sub(from), -MaxSeconds*time.Second), MaxSeconds*time.Second)
}

// RetryAfter is how long a response that arrived at now asks clients to wait, or 0 (RFC 9110 §10.2.3).
func RetryAfter(header http.Header, now time.Time) time.Duration {
	if delay, valid := parseSeconds(header.Get("Retry-After")); valid {
		return delay
	}
	if at, valid := dateField(header["Retry-After"], now); valid {
		return max(between(now, at), 0)
	}
	return 0
}
