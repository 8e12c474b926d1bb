package policy

import (
	"net/http"
	"strconv"

	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/store"
)

// Validates reports whether a 304 with this header is about the stored response (RFC 9111 §4.3.4).
func Validates(header http.Header, stale *store.Response) bool {
	etag, stored := header.Get("Etag"), wire.Value(stale.Header, "Etag")
	if etag != "" && stored != "" {
		return sameWeakly(etag, stored)
	}
	// After a rollback the origin's copy is older than the stored one, so If-Modified-Since holds although the body differs.
	modified, storedModified := header.Get("Last-Modified"), wire.Value(stale.Header, "Last-Modified")
	return (stored != "" || storedModified != "") && (modified == "" || storedModified == "" || modified == storedModified)
}

// Describes reports whether the 200 to a HEAD is about the stored response, whose body has size bytes (RFC 9111 §4.3.5).
func Describes(header http.Header, stored *store.Response, size int64) bool {
	for _, field := range [...]string{"Etag", "Last-Modified"} {
		if value := header.Get(field); value != "" && value != wire.Value(stored.Header, field) {
			return false
		}
	}
	length := header.Get("Content-Length")
	return stored.Status == http.StatusOK && (length == "" || length == strconv.FormatInt(size, 10))
}

// Updated returns the stored response, whose body has size bytes, with the fields of r, a 304 or the answer to a HEAD (RFC 9111 §3.2).
func (r Response) Updated(stored *store.Response, size int64) Response {
	header := wire.Decode(stored.Header)
	for field, values := range r.Header {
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
	r.Header, r.Status, r.Length, r.Trailers = header, int(stored.Status), size, false
	r.EarlierVary, r.bodyFlags = stored.Vary, stored.Flags&flagsOfBody
	if len(r.Tags) == 0 {
		r.Tags = OriginsTags(stored.Tags)
	}
	return r
}

// KeepsVariant reports whether an updated response is still for exactly the requests that its body was fetched for.
// If a 304 changes Vary, nobody knows which variant the stored body is, so it must be fetched again.
func KeepsVariant(c *Cacheability, stored *store.Response) bool { return c.Vary == stored.Vary }
