package warm

import (
	"net/http"
	"path"
	"strings"
)

// browserEncodings are a browser's over https, and over plain http, where it does not offer Brotli.
var browserEncodings = []string{"gzip, deflate, br, zstd", "gzip, deflate"}

// What current browsers send as Accept, from MDN's "List of default Accept values".
var (
	pageAccepts = []string{
		"text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",                                                                                   // Firefox 132, Safari
		"text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7",           // Chrome 131
		"text/html,application/xhtml+xml,application/xml;q=0.9,image/jxl,image/avif,image/webp,image/apng,*/*;q=0.8,application/signed-exchange;v=b3;q=0.7", // Chrome 155
	}
	imageAccepts = []string{
		"image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5",                                                        // Firefox 128
		"image/avif,image/jxl,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5",                                              // Firefox 158
		"image/webp,image/avif,image/jxl,image/heic,image/heic-sequence,video/*;q=0.8,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5", // Safari 17
		"image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",                                                             // Chrome 88
		"image/jxl,image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",                                                   // Chrome 155
	}
	styleAccepts = []string{"text/css,*/*;q=0.1"}
)

// Variants returns the request headers of the clients that every URL is warmed
// for: curl, and browsers. Ask for them one after another, so that the first
// answers the rest where the origin does not vary. The uncompressed one is first,
// as that is the one every client can read if the origin forgets to send Vary.
func Variants() []http.Header {
	return headers([]string{"*/*"}, append([]string{""}, browserEncodings...))
}

// AcceptVariants returns the further headers for a URL whose response varies
// on Accept. Its extension tells how a browser would ask for it.
func AcceptVariants(rawURL string) []http.Header {
	name, _, _ := strings.Cut(rawURL, "?")
	switch strings.ToLower(path.Ext(name)) {
	case ".js", ".mjs":
		return nil // A script is asked for with */*.
	case ".css":
		return headers(styleAccepts, browserEncodings)
	case ".avif", ".gif", ".ico", ".jpeg", ".jpg", ".jxl", ".png", ".svg", ".webp":
		return headers(imageAccepts, browserEncodings)
	}
	return headers(pageAccepts, browserEncodings)
}

func headers(accepts, encodings []string) (all []http.Header) {
	for _, accept := range accepts {
		for _, encoding := range encodings {
			header := http.Header{"Accept": {accept}, "User-Agent": {"herdgate-warm"}}
			if encoding != "" {
				header.Set("Accept-Encoding", encoding)
			}
			all = append(all, header)
		}
	}
	return all
}
