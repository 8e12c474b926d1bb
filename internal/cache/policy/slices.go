package policy

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

// SlicedField is in the Vary of every index. Its value is the slice size, so a replica
// with another size, or one that knows no slices, never takes an index for its variant.
const SlicedField = ":sliced"

// shortestSliceLife lets slices outlast many revalidations of their index.
const shortestSliceLife = 24 * time.Hour

// SlicedValue is a request's value for SlicedField.
func (r *Rules) SlicedValue() []string {
	if r.SliceSize == 0 {
		return nil
	}
	return []string{strconv.FormatInt(r.SliceSize, 10)}
}

// Sliced reports whether r is an index. Its body is then an encoded Index, not the content.
func Sliced(r *store.Response) bool { return r.Flags&flagSliced != 0 }

// AsIndex marks a 200 whose body is to be stored in slices.
func (r *Response) AsIndex() {
	r.bodyFlags |= flagSliced
	r.Header.Set("Accept-Ranges", "bytes") // a 206 need not say so
}

// IsIndex reports whether r was marked by AsIndex, or is an index brought up to date.
func (r *Response) IsIndex() bool { return r.bodyFlags&flagSliced != 0 }

// Index says which bytes a sliced object has. Only responses with equal ones may be combined (RFC 9110 §15.3.7.3).
type Index struct {
	Length              int64
	Validator, Encoding string
}

// IndexOf describes a 200. It reports false if that has no length or no strong validator (RFC 9110 §8.8.1, §8.8.2.2).
// Without a strong ETag the validator is the date, joined to a weak ETag if there is one, since a change of either is a change.
func IndexOf(r *Response) (index Index, sliceable bool) {
	index = Index{r.Length, r.Header.Get("Etag"), strings.Join(r.Header["Content-Encoding"], ", ")}
	strong := len(index.Validator) >= len(`""`) && index.Validator[0] == '"'
	if !strong {
		modified, known := dateField(r.Header["Last-Modified"], r.Date)
		index.Validator = strings.TrimSpace(index.Validator + " " + r.Header.Get("Last-Modified"))
		strong = known && r.date().Sub(modified) >= time.Second
	}
	return index, strong && r.Status == http.StatusOK && r.Length > 0 && !r.IsPart()
}

// IsPart reports whether the body may be less than the whole object. Some origins answer a range with 200 and Content-Range.
func (r *Response) IsPart() bool {
	const unit = "bytes"
	given := r.Header.Get("Content-Range")
	if r.Status != http.StatusOK || len(given) < len(unit) || !strings.EqualFold(given[:len(unit)], unit) {
		return r.Status == http.StatusPartialContent
	}
	part, length, valid := ContentRange(r.Header, r.Length)
	return !valid || part != Span{End: length}
}

// ContentLength reads the field of that name. It returns -1 if there is none.
func ContentLength(header http.Header) int64 {
	if length, known := parsePosition(header.Get("Content-Length")); known {
		return length
	}
	return -1
}

// Encode returns the body of the index's entry. It is stored in Redis and on disk.
func (i Index) Encode() []byte {
	return fmt.Appendf(nil, "%d\n%s\n%s", i.Length, i.Validator, i.Encoding)
}

// DecodeIndex is the inverse of Encode.
func DecodeIndex(body []byte) (index Index, valid bool) {
	lines := strings.Split(string(body), "\n")
	if len(lines) != 3 {
		return Index{}, false
	}
	length, _ := parsePosition(lines[0])
	return Index{length, lines[1], lines[2]}, length > 0
}

// RefusesRanges reports whether a response advises against range requests. An origin that answers them need not say so (RFC 9110 §14.3).
func RefusesRanges(header http.Header) bool {
	return httpguts.HeaderValuesContainsToken(header["Accept-Ranges"], "none")
}

// SliceAt returns the slice that has the byte at offset, in an object of length bytes.
func (r *Rules) SliceAt(offset, length int64) Span {
	start := offset - offset%r.SliceSize
	return Span{start, start + min(r.SliceSize, length-start)}
}

// Contains reports whether s has all of part.
func (s Span) Contains(part Span) bool { return s.Start <= part.Start && part.End <= s.End }

// RangeField returns the value of Range that asks for s.
func (s Span) RangeField() string { return fmt.Sprintf("bytes=%d-%d", s.Start, s.End-1) }

// SliceRange widens a request's range to whole slices, for an object whose length is not known yet.
// It returns "" if the fetch is to ask for the whole object.
func (c *Conditions) SliceRange(size int64) string {
	const longest = 1 << 60 // beyond any object, and far from an overflow
	set, present := (&Conditions{Range: c.Range}).rangeSet(nil, time.Time{})
	part, single := parseRange(set, longest)
	switch {
	case size == 0, !present, !single, part.Start == part.End, part == Span{0, longest}:
		return ""
	case strings.HasPrefix(fieldlist.Trim(set), "-"): // this many bytes include the start of the suffix's first slice
		return fmt.Sprintf("bytes=-%d", part.End-part.Start+size-1)
	case part.End == longest:
		return fmt.Sprintf("bytes=%d-", part.Start/size*size)
	}
	return Span{part.Start / size * size, (part.End + size - 1) / size * size}.RangeField()
}

// ContentRange reads which part of how many bytes a 206 has. bodyLength is its Content-Length, or -1.
func ContentRange(header http.Header, bodyLength int64) (part Span, length int64, valid bool) {
	unit, rest, _ := strings.Cut(header.Get("Content-Range"), " ")
	positions, _, _ := strings.Cut(rest, "/")
	from, to, _ := strings.Cut(positions, "-")
	first, hasFirst := parsePosition(from)
	last, hasLast := parsePosition(to)
	length = CompleteLength(header)
	return Span{first, last + 1}, length, len(header["Content-Range"]) == 1 && strings.EqualFold(unit, "bytes") &&
		hasFirst && hasLast && first <= last && last < length && (bodyLength < 0 || bodyLength == last+1-first)
}

// Whole returns the 200 that a 206 is a part of, and which part. It reports false if Content-Range does not say.
func (r Response) Whole() (whole Response, part Span, valid bool) {
	part, r.Length, valid = ContentRange(r.Header, r.Length)
	r.Status, r.Header = http.StatusOK, r.Header.Clone()
	for _, field := range [...]string{"Content-Range", "Content-Length", "Content-Digest", "Content-Md5"} {
		delete(r.Header, field)
	}
	return r, part, valid
}

// MayHideCompression reports whether the origin might have compressed whole, had it not been asked for a part.
// Many compress only a 200. Of large objects only text is suspected, since asking again wastes more.
func MayHideCompression(rules *Rules, sent keying.Fields, whole *Response) bool {
	if len(whole.Header["Content-Encoding"]) > 0 || keying.AcceptEncoding(sent.Values("Accept-Encoding")) == "identity" {
		return false
	}
	contentType := strings.ToLower(whole.Header.Get("Content-Type"))
	return whole.Length <= rules.MaxObjectSize ||
		slices.ContainsFunc([]string{"text/", "json", "xml", "javascript", "wasm"}, func(word string) bool { return strings.Contains(contentType, word) })
}

// SliceVersion names the slices that the entry of an index may use. request is any request of the entry's variant.
//
// An ETag made of size and time does not tell two variants, origins or users apart, so all of those count.
// Accept-Encoding does not, since the index has the coding itself.
func SliceVersion(entry *store.Response, index Index, request keying.Fields) string {
	vary := slices.DeleteFunc(strings.Split(entry.Vary, ","), func(field string) bool { return field == "Accept-Encoding" })
	credentials := entry.Flags & (flagWithCookie | flagCookieAware | flagAuthorized)
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %d", index.Encode(), vary, keying.Variant(strings.Join(vary, ","), request), entry.Tags, credentials))
	return fmt.Sprintf("%x", sum[:16])
}

// FitsVariant reports whether a slice varies on nothing that its index does not.
func FitsVariant(slice *Cacheability, index *store.Response) bool {
	return subset(strings.Split(slice.Vary, ","), strings.Split(index.Vary, ","))
}

// SliceKey returns the key of the slice that starts at offset. It differs from the index's key only in the
// scheme. No request can have such a scheme, and purges do not compare it, so each purge of the index ends its slices.
func SliceKey(indexKey, version string, offset int64) string {
	return "slice-" + version + "-" + strconv.FormatInt(offset, 10) + "+" + indexKey
}

// StoreSlice makes what is kept of a slice, all but its body. It has no freshness of its own: the index's counts.
func StoreSlice(index *store.Response, key string, now store.Instant) store.Response {
	discard := max(index.Discard, now.Add(shortestSliceLife))
	return store.Response{Key: key, Tags: index.Tags, Status: http.StatusPartialContent, Fetched: now, Born: now, Expires: discard, Discard: discard}
}

// WithCookie reports whether r was fetched with a cookie that counts.
func WithCookie(r *store.Response) bool { return r.Flags&flagWithCookie != 0 }

// IndexHeader returns the stored header of an index with the length of the object.
func IndexHeader(entry *store.Response, index Index) string {
	return wire.WithLength(wire.WithoutLength(entry.Header), http.StatusOK, index.Length)
}
