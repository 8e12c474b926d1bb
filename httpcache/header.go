package httpcache

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/fieldlist"
	"github.com/herdgate/herdgate/store"
)

// hopByHop are the fields that belong to one connection (RFC 9110 §7.6.1, RFC 9111 §3.1).
var hopByHop = [...]string{
	"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

func removeHopByHop(header http.Header) {
	for field := range fieldlist.Members(header["Connection"]) {
		header.Del(field)
	}
	for _, field := range hopByHop {
		delete(header, field)
	}
}

// appendToList adds a member to a list field, and leaves it on one line.
func appendToList(header http.Header, field, member string) {
	if lines := header[field]; len(lines) > 0 {
		member = strings.Join(lines, ", ") + ", " + member
	}
	header[field] = []string{member}
}

// takeTags removes the purge tags from header and returns them.
func takeTags(header http.Header) []string {
	var tags []string
	for _, line := range header["Surrogate-Key"] {
		tags = append(tags, strings.Fields(line)...)
	}
	for _, line := range header["Cache-Tag"] {
		for tag := range strings.SplitSeq(line, ",") {
			if tag = fieldlist.Trim(tag); tag != "" {
				tags = append(tags, tag)
			}
		}
	}
	delete(header, "Surrogate-Key")
	delete(header, "Cache-Tag")
	slices.Sort(tags)
	return slices.Compact(tags)
}

const upstreamStatusLine = "Cache-Status: "

// toWire writes a header as entries store it. An upstream Cache-Status comes
// first and on one line, where a hit can cut it off to add its own member.
func toWire(header http.Header) string {
	var wire strings.Builder
	wire.Grow(512)
	write := func(field, value string) {
		if httpguts.ValidHeaderFieldName(field) && httpguts.ValidHeaderFieldValue(value) {
			wire.WriteString(field)
			wire.WriteString(": ")
			wire.WriteString(fieldlist.Trim(value))
			wire.WriteString("\r\n")
		}
	}
	if lines := header["Cache-Status"]; len(lines) > 0 {
		write("Cache-Status", strings.Join(lines, ", "))
	}
	for _, field := range slices.Sorted(maps.Keys(header)) {
		if field != "Cache-Status" {
			for _, value := range header[field] {
				write(field, value)
			}
		}
	}
	return wire.String()
}

// cutLine takes the first line off a stored header.
func cutLine(wire string) (field, value, rest string) {
	colon := strings.IndexByte(wire, ':')
	end := colon + strings.IndexByte(wire[colon:], '\r')
	return wire[:colon], wire[colon+2 : end], wire[end+2:]
}

func cutUpstreamStatus(wire string) (upstream, rest string) {
	if !strings.HasPrefix(wire, upstreamStatusLine) {
		return "", wire
	}
	_, upstream, rest = cutLine(wire)
	return upstream, rest
}

// copyWire sets the fields of a stored header in dst. The values share one
// allocation, and the spare strings at its end are returned for the caller's fields.
func copyWire(dst http.Header, wire string, spare int) []string {
	values := make([]string, strings.Count(wire, "\n")+spare)
	previous, start, count := "", 0, 0
	for wire != "" {
		var field string
		field, values[count], wire = cutLine(wire)
		if field != previous {
			previous, start = field, count
		}
		count++
		dst[field] = values[start:count:count]
	}
	return values[count:]
}

func fromWire(wire string) http.Header {
	header := http.Header{}
	copyWire(header, wire, 0)
	return header
}

// wireValue returns the first value of a field in a stored header.
func wireValue(wire, wanted string) string {
	for wire != "" {
		var field, value string
		if field, value, wire = cutLine(wire); field == wanted {
			return value
		}
	}
	return ""
}

func setBody(response *store.Response, body []byte) {
	response.Body = body
	response.Header = withLength(response, int64(len(body)))
}

// withLength returns a stored header with its Content-Length, which is always its last line.
func withLength(response *store.Response, length int64) string {
	if length < 0 || response.Status == http.StatusNoContent {
		return response.Header
	}
	return response.Header + "Content-Length: " + strconv.FormatInt(length, 10) + "\r\n"
}

func withoutLength(wire string) string {
	if last := strings.LastIndexByte(wire[:max(len(wire)-1, 0)], '\n') + 1; strings.HasPrefix(wire[last:], "Content-Length: ") {
		return wire[:last]
	}
	return wire
}
