// Package wire reads and writes a response header in the form that entries store: "Name: value\r\n" for each line.
package wire

import (
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

const upstreamStatusLine = "Cache-Status: "

// Encode writes a header as entries store it. An upstream Cache-Status comes
// first and on one line, where a hit can cut it off to add its own member.
func Encode(header http.Header) string {
	return EncodeWithout(header, func(string) bool { return false })
}

// EncodeWithout is Encode, except for the unwanted fields.
func EncodeWithout(header http.Header, unwanted func(field string) bool) string {
	fields, wire := make([]string, 0, 32), make([]byte, 0, 1<<10) // both on the stack, unless they grow
	for field := range header {
		if field != "Cache-Status" && !unwanted(field) {
			fields = append(fields, field)
		}
	}
	slices.Sort(fields)
	write := func(field, value string) {
		if httpguts.ValidHeaderFieldName(field) && httpguts.ValidHeaderFieldValue(value) {
			wire = append(append(wire, field...), ": "...)
			wire = append(append(wire, fieldlist.Trim(value)...), "\r\n"...)
		}
	}
	if lines := header["Cache-Status"]; len(lines) > 0 && !unwanted("Cache-Status") {
		write("Cache-Status", strings.Join(lines, ", "))
	}
	for _, field := range fields {
		for _, value := range header[field] {
			write(field, value)
		}
	}
	return string(wire)
}

// cutLine takes the first line off a stored header.
func cutLine(wire string) (field, value, rest string) {
	colon := strings.IndexByte(wire, ':')
	end := colon + strings.IndexByte(wire[colon:], '\r')
	return wire[:colon], wire[colon+2 : end], wire[end+2:]
}

// CutCacheStatus separates an upstream Cache-Status from the rest of a stored header.
func CutCacheStatus(wire string) (upstream, rest string) {
	if !strings.HasPrefix(wire, upstreamStatusLine) {
		return "", wire
	}
	_, upstream, rest = cutLine(wire)
	return upstream, rest
}

// CopyTo sets the fields of a stored header in dst. The values share one
// allocation, and the spare strings at its end are returned for the caller's fields.
func CopyTo(dst http.Header, wire string, spare int) []string {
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

// Decode is the inverse of Encode.
func Decode(wire string) http.Header {
	header := http.Header{}
	CopyTo(header, wire, 0)
	return header
}

// Value returns the first value of a field in a stored header.
func Value(wire, wanted string) string {
	for wire != "" {
		var field, value string
		field, value, wire = cutLine(wire)
		if field == wanted {
			return value
		}
	}
	return ""
}

// Lines yields the field and the value of each line of a stored header.
func Lines(wire string) iter.Seq2[string, string] {
	return func(yield func(field, value string) bool) {
		for wire != "" {
			var field, value string
			field, value, wire = cutLine(wire)
			if !yield(field, value) {
				return
			}
		}
	}
}

// AppendWithout appends the lines of a stored header to dst, except those of the unwanted fields.
func AppendWithout(dst []byte, wire string, unwanted func(field string) bool) []byte {
	for wire != "" {
		field, _, rest := cutLine(wire)
		if !unwanted(field) {
			dst = append(dst, wire[:len(wire)-len(rest)]...)
		}
		wire = rest
	}
	return dst
}

// WithLength returns a stored header with its Content-Length, which is always its last line.
func WithLength(wire string, status int, length int64) string {
	if length < 0 || status == http.StatusNoContent {
		return wire
	}
	return wire + "Content-Length: " + strconv.FormatInt(length, 10) + "\r\n"
}

// WithoutLength is the inverse of WithLength.
func WithoutLength(wire string) string {
	if last := strings.LastIndexByte(wire[:max(len(wire)-1, 0)], '\n') + 1; strings.HasPrefix(wire[last:], "Content-Length: ") {
		return wire[:last]
	}
	return wire
}
