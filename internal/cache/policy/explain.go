package policy

import "net/http"

// HasSharedMaxAge reports whether the field that governs a response has s-maxage.
func HasSharedMaxAge(header http.Header) bool { return readDirectives(header).sharedMaxAge.given }

// SaysPrivate reports whether a response says private or no-store.
func SaysPrivate(header http.Header) bool {
	d := readDirectives(header)
	return d.private || d.noStore
}
