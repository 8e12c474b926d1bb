package policy

import (
	"net/http"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"
	"github.com/pquerna/cachecontrol/cacheobject"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// optional is a number of seconds that a field may or may not have given.
type optional struct {
	value time.Duration
	given bool
}

// tighten takes value unless a smaller one was given: of duplicates the smallest counts.
func (o *optional) tighten(value time.Duration) {
	if !o.given || value < o.value {
		*o = optional{max(value, 0), true}
	}
}

func (o optional) or(fallback time.Duration) time.Duration {
	if o.given {
		return o.value
	}
	return fallback
}

// directives is what a response says to shared caches.
type directives struct {
	maxAge, sharedMaxAge, staleWhileRevalidate, staleIfError optional

	noStore, noCache, private, public               bool
	mustRevalidate, proxyRevalidate, mustUnderstand bool
	// withheld are the fields named by no-cache="…" and private="…".
	withheld []string
	// targeted is true if these came from CDN-Cache-Control, which also overrides Expires.
	targeted bool
}

func readDirectives(header http.Header) directives {
	if d, valid := readTargeted(header["Cdn-Cache-Control"]); valid {
		return d
	}
	var d directives
	for member := range fieldlist.Members(header["Cache-Control"]) {
		d.add(member)
		// Some origins separate directives with ";" or a space. Only what forbids is taken from those.
		if strings.ContainsAny(member, "; \t") && !strings.Contains(member, `"`) {
			for word := range strings.FieldsFuncSeq(strings.ToLower(member), func(c rune) bool { return c == ';' || c == ' ' || c == '\t' }) {
				if word == "no-store" || word == "private" || word == "no-cache" {
					d.setFlag(word)
				}
			}
		}
	}
	return d
}

// add reads one directive. The library gets one at a time, because it fails a
// whole field for one bad directive. A bad argument never makes a response more cacheable.
func (d *directives) add(member string) {
	directive, argument, _ := strings.Cut(member, "=")
	directive = strings.ToLower(fieldlist.Trim(directive))
	if !strings.Contains(member, "=") && d.seconds(directive) == nil {
		d.setFlag(directive)
		return
	}
	parsed, err := cacheobject.ParseResponseCacheControl(member)
	if err != nil {
		parsed = &cacheobject.ResponseCacheDirectives{}
	}
	if field := d.seconds(directive); field != nil {
		// The library's -1 for "absent" counts as 0, like an unreadable number (RFC 9111 §4.2.1).
		seconds := max(parsed.MaxAge, parsed.SMaxAge, parsed.StaleWhileRevalidate, parsed.StaleIfError)
		if strings.ContainsAny(argument, " \t") {
			seconds = 0
		}
		field.tighten(time.Duration(seconds) * time.Second)
		return
	}
	switch directive {
	case "no-cache", "private":
		// Without quotes only the first name of a list would be seen here.
		if len(argument) <= 2 || argument[0] != '"' || len(parsed.NoCache)+len(parsed.Private) == 0 {
			d.setFlag(directive)
		}
		for _, fields := range [...]cacheobject.FieldNames{parsed.NoCache, parsed.Private} {
			for field := range fields {
				d.withheld = append(d.withheld, field)
			}
		}
	case "no-store", "must-revalidate", "proxy-revalidate":
		d.setFlag(directive)
	}
}

func (d *directives) seconds(directive string) *optional {
	switch directive {
	case "max-age":
		return &d.maxAge
	case "s-maxage":
		return &d.sharedMaxAge
	case "stale-while-revalidate":
		return &d.staleWhileRevalidate
	case "stale-if-error":
		return &d.staleIfError
	}
	return nil
}

func (d *directives) setFlag(directive string) {
	switch directive {
	case "no-store":
		d.noStore = true
	case "no-cache":
		d.noCache = true
	case "private":
		d.private = true
	case "public":
		d.public = true
	case "must-revalidate":
		d.mustRevalidate = true
	case "proxy-revalidate":
		d.proxyRevalidate = true
	case "must-understand":
		d.mustUnderstand = true
	}
}

// readTargeted reads CDN-Cache-Control (RFC 9213). An empty or invalid field counts as absent.
func readTargeted(lines []string) (d directives, valid bool) {
	if len(lines) == 0 {
		return d, false
	}
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil || len(dictionary.Names()) == 0 {
		return d, false
	}
	d.targeted = true
	for _, directive := range dictionary.Names() {
		member, _ := dictionary.Get(directive)
		item, _ := member.(httpsfv.Item)
		if field := d.seconds(directive); field != nil {
			seconds, isInteger := item.Value.(int64)
			if !isInteger {
				return d, false
			}
			field.tighten(time.Duration(min(max(seconds, 0), MaxSeconds)) * time.Second)
		} else if on, isBoolean := item.Value.(bool); on || !isBoolean && directive != "public" && directive != "must-understand" {
			d.setFlag(directive)
		}
	}
	return d, true
}

// forbidsStale reports whether the response may never be served stale, whatever windows it states.
// SaysPublic reports whether a response has the directive public.
func SaysPublic(header http.Header) bool { return readDirectives(header).public }

func (d *directives) forbidsStale() bool { return d.noCache || d.mustRevalidate || d.proxyRevalidate }

// StaleForbiddenBy returns the directive of a response that rules out stale windows, if
// it has one, and whether its directives come from CDN-Cache-Control.
func StaleForbiddenBy(header http.Header) (directive string, targeted bool) {
	switch d := readDirectives(header); {
	case d.noCache:
		return "no-cache", d.targeted
	case d.mustRevalidate:
		return "must-revalidate", d.targeted
	case d.proxyRevalidate:
		return "proxy-revalidate", d.targeted
	default:
		return "", d.targeted
	}
}
