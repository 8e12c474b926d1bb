package httpcache

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/herdgate/herdgate/store"
)

// validates reports whether a 304 with this header is about the stored response (RFC 9111 §4.3.4).
func validates(header http.Header, stale *store.Entry) bool {
	etag, stored := header.Get("Etag"), wireValue(stale.Header, "Etag")
	if etag == "" || stored == "" {
		return stored != "" || wireValue(stale.Header, "Last-Modified") != ""
	}
	return sameWeakly(etag, stored)
}

// describes reports whether the 200 to a HEAD is about the stored response (RFC 9111 §4.3.5).
func describes(header http.Header, stored *store.Entry) bool {
	for _, field := range [...]string{"Etag", "Last-Modified"} {
		if value := header.Get(field); value != "" && value != wireValue(stored.Header, field) {
			return false
		}
	}
	length := header.Get("Content-Length")
	return stored.Status == http.StatusOK && (length == "" || length == strconv.Itoa(len(stored.Body)))
}

// updateFrom turns a bodiless answer into the stored response with the answer's fields (RFC 9111 §3.2).
func (a *answer) updateFrom(stored *store.Entry) {
	header := fromWire(stored.Header)
	for field, values := range a.header {
		switch field {
		case "Content-Length", "Content-Encoding", "Content-Range", "Content-Md5", "Content-Digest": // the stored bytes depend on these
		case "Etag": // equal already, and a compressing origin's 304 may lack the W/
			if len(header[field]) == 0 {
				header[field] = values
			}
		default:
			header[field] = values
		}
	}
	a.header, a.status, a.length, a.trailers = header, int(stored.Status), int64(len(stored.Body)), false
	if len(a.tags) == 0 && stored.Tags != "" {
		a.tags = strings.Split(stored.Tags, "\n")
	}
}
