package origin

import (
	"net/http"
	"slices"
	"strings"
	"time"
)

// A place under the capacity stands for the origin's work. These say when that is taken to be over.
const (
	// briefHold is for a transfer that mostly waits: an upload, a download or a long poll.
	briefHold = 100 * time.Millisecond
	// renderHold is for a body of unknown length, which the origin may still be rendering.
	renderHold = 750 * time.Millisecond
	// pauseHold is how long a fetch whose body is not being read keeps its place among the fetches.
	pauseHold = 250 * time.Millisecond
	// A body of unknown length is a download once it has reached downloadSize.
	downloadSize = 256 << 10
)

var streamTypes = []string{"text/event-stream", "application/grpc", "application/x-ndjson", "multipart/x-mixed-replace"}

// restOfWork is how long a response keeps its place after its header, unless its body ends sooner.
func restOfWork(response *http.Response) time.Duration {
	switch {
	case response.StatusCode == http.StatusSwitchingProtocols, response.Body == http.NoBody:
		return 0
	case response.ContentLength >= 0:
		return briefHold
	}
	contentType := strings.ToLower(response.Header.Get("Content-Type"))
	if slices.ContainsFunc(streamTypes, func(prefix string) bool { return strings.HasPrefix(contentType, prefix) }) {
		return 0
	}
	return renderHold
}

// showsLoad is false for the answers that an origin gives without working on the request.
func showsLoad(response *http.Response) bool {
	switch response.StatusCode {
	case http.StatusSwitchingProtocols, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable:
		return false
	}
	return true
}

// isLongPoll recognises the usual URLs of long polls: a path with the segment "poll", "longpoll" or "longpolling",
// Engine.IO's, and CouchDB's. The limiter finds others by their silence. The query alone never counts, since any page accepts one.
func isLongPoll(out *http.Request) bool {
	path, query := out.URL.Path, out.URL.RawQuery
	if !strings.Contains(path, "poll") {
		return strings.Contains(path, ".io") && strings.Contains(query, "transport=polling") ||
			strings.HasSuffix(path, "/_changes") && strings.Contains(query, "feed=longpoll")
	}
	for segment := range strings.SplitSeq(path, "/") {
		switch segment {
		case "poll", "longpoll", "long-poll", "longpolling", "long-polling":
			return true
		}
	}
	return false
}
