package cli

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/dunglas/httpsfv"
	"golang.org/x/net/http/httpguts"
)

// proxyStatus is herdgate's member of Cache-Status (RFC 9211).
type proxyStatus struct {
	hit bool
	// stored is true if this request's fetch, or one that it waited for, filled or renewed the entry.
	stored bool
	// collapsed is true if it was another request's fetch.
	collapsed bool
	// forwarded is true if the request is known to have gone towards the origin.
	forwarded bool
	detail    string
	// age is the response's Age, in seconds.
	age int
	// variesOnAccept is true if the response's Vary names Accept.
	variesOnAccept bool
	// header is the response's.
	header http.Header
}

func cacheStatus(header http.Header) (status proxyStatus, found bool) {
	// The members of caches behind herdgate come first, and may be malformed.
	field := strings.Join(header.Values("Cache-Status"), ", ")
	members, err := httpsfv.UnmarshalList([]string{field[max(strings.LastIndex(", "+field, ", herdgate;"), 0):]})
	if err != nil || len(members) == 0 {
		return status, false
	}
	member, isItem := members[0].(httpsfv.Item)
	if !isItem || member.Value != httpsfv.Token("herdgate") {
		return status, false
	}
	parameter := func(name string) string {
		if value, given := member.Params.Get(name); given {
			return fmt.Sprint(value)
		}
		return ""
	}
	status.hit, status.detail = parameter("hit") == "true", parameter("detail")
	status.collapsed = parameter("collapsed") == "true"
	status.stored = parameter("stored") == "true" || status.collapsed || parameter("fwd-status") == "304" || status.detail == "sliced" || status.detail == "fragments"
	status.forwarded = parameter("fwd") != ""
	status.header = header
	status.age, _ = strconv.Atoi(header.Get("Age"))
	status.variesOnAccept = httpguts.HeaderValuesContainsToken(header["Vary"], "Accept")
	return status, true
}
