package httpcache

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

var errOriginTimeout = errors.New("the origin was silent for too long")

// aim points out at the origin, so that the target goes on the wire byte for byte.
func (h *Handler) aim(out *http.Request, p place) {
	origin := h.options.Origin
	out.Host = origin.Host
	if h.options.PreserveHost && p.host != "" {
		out.Host = p.host
	}
	path, query, hasQuery := strings.Cut(p.target, "?")
	path = h.basePath + path
	plain, _ := url.PathUnescape(path) // the server has checked the escapes
	out.URL = &url.URL{Scheme: origin.Scheme, Host: origin.Host, Path: plain, RawPath: path, RawQuery: query, ForceQuery: hasQuery}
	if out.URL.EscapedPath() != path {
		// Only Opaque is sent untouched. Starting with "//" it is taken for a host, so then the whole URL is sent.
		if out.URL.Opaque = path; strings.HasPrefix(path, "//") {
			out.URL.Opaque = "//" + out.Host + path
		}
	}
}

// roundTrip is the one place that calls the origin.
func (h *Handler) roundTrip(out *http.Request, call OriginCall) (*http.Response, error) {
	started := time.Now()
	response, err := h.options.Transport.RoundTrip(out)
	if call.Duration = time.Since(started); err == nil {
		call.Status = response.StatusCode
	} else if cause := context.Cause(out.Context()); cause != nil {
		err = cause
	}
	h.observer.CalledOrigin(call)
	return response, err
}

// receive makes the changes that every response from the origin gets, and returns its tags.
func (h *Handler) receive(header http.Header, p place, wall time.Time) (tags []string) {
	if len(header["Date"]) == 0 {
		header["Date"] = []string{wall.UTC().Format(http.TimeFormat)} // RFC 9110 §6.6.1
	}
	appendToList(header, "Via", "1.1 "+name)
	if lines := header["Location"]; len(lines) == 1 {
		header["Location"] = []string{h.publicLocation(lines[0], p)}
	}
	return takeTags(header)
}

// publicLocation turns a reference to the origin's own address, which clients
// may be unable to reach, into one to the proxy.
func (h *Handler) publicLocation(location string, p place) string {
	if p.host == "" {
		return location
	}
	origin, site := h.options.Origin, p.scheme+"://"+p.host
	mappings := [][2]string{{origin.Scheme + "://" + origin.Host, site}, {"//" + origin.Host, "//" + p.host}}
	if port := origin.Port(); h.options.PreserveHost && port != "" { // nginx joins the Host that it was told to its own port
		host := (&url.URL{Host: p.host}).Hostname()
		mappings = append(mappings, [2]string{origin.Scheme + "://" + net.JoinHostPort(host, port), site})
	}
	if h.basePath != "" {
		mappings = append(mappings, [2]string{"", ""}, [2]string{site, site}, [2]string{origin.Scheme + "://" + p.host, site})
	}
	for _, mapping := range mappings {
		rest, found := strings.CutPrefix(location, mapping[0]+h.basePath)
		switch {
		case !found, mapping[1] == "" && strings.HasPrefix(rest, "//"): // that would name another host
		case rest == "", rest[0] == '?', rest[0] == '#':
			return mapping[1] + "/" + rest
		case rest[0] == '/':
			return mapping[1] + rest
		}
	}
	return location
}

// failureReason names an error of the transport, and logs at most one a second.
func (h *Handler) failureReason(err error) Reason {
	if now, last := time.Now().UnixNano(), h.lastComplaint.Load(); now-last > int64(time.Second) &&
		!errors.Is(err, context.Canceled) && h.lastComplaint.CompareAndSwap(last, now) {
		h.logger.Warn("a request to the origin failed", "error", withoutQuotedText(err.Error()))
	}
	var network net.Error
	if errors.Is(err, errOriginTimeout) || errors.As(err, &network) && network.Timeout() {
		return reasonOriginTimeout
	}
	return reasonOriginUnreachable
}

// withoutQuotedText cuts an error short of any header line that it quotes, which may be a cookie.
func withoutQuotedText(message string) string {
	message, _, _ = strings.Cut(message, `"`)
	if before, _, found := strings.Cut(message, "MIME header"); found {
		return before + "header"
	}
	return message
}

func retryAfter(header http.Header, wall time.Time) time.Duration {
	if delay, valid := parseSeconds(header.Get("Retry-After")); valid {
		return delay
	}
	if at, valid := dateField(header["Retry-After"], wall); valid {
		return max(between(wall, at), 0)
	}
	return 0
}
