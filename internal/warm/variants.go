package warm

import "net/http"

// Variants returns the request headers of the clients that a URL is warmed
// for: curl, a browser over https, and a browser over plain http, which does
// not offer Brotli. Ask for them one after another, so that the first answers
// the rest where the origin does not vary. The uncompressed one is first, as
// that is the one every client can read if the origin forgets to send Vary.
func Variants() []http.Header {
	var all []http.Header
	for _, encodings := range []string{"", "gzip, deflate, br, zstd", "gzip, deflate"} {
		header := http.Header{"Accept": {"*/*"}, "User-Agent": {"herdgate-warm"}}
		if encodings != "" {
			header.Set("Accept-Encoding", encodings)
		}
		all = append(all, header)
	}
	return all
}
