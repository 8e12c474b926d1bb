package policy

import (
	"net/http"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/text/fieldlist"
	"github.com/herdgate/herdgate/internal/text/wire"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

const (
	// smallestCompressed is the size below which compression saves hardly more than its header fields take.
	smallestCompressed = 512
	// LargestRecoded bounds the plain size of a body whose coding the cache changes.
	LargestRecoded = 16 << 20
)

// Choice is the coding in which a request is to get a stored response. The zero value means "as it is stored".
type Choice struct {
	// From is the stored body's coding. If To differs, one of the two is Identity.
	From, To Coding
	// Negotiated says that Accept-Encoding has a part in the choice, and LacksVary that the stored header does not say so.
	Negotiated, LacksVary bool
	// Required says that the client does not accept the stored coding.
	Required bool
	// prefersCoded says that the client may hold a compressed copy from an earlier request.
	prefersCoded bool
}

// Recodes reports whether the request is to get a copy in another coding.
func (c Choice) Recodes() bool { return c.From != c.To }

// Choose decides on the coding for a request with these end-to-end fields. size is the stored body's, or -1.
func Choose(rules *Rules, method string, request keying.Fields, r *store.Response, size int64) Choice {
	if size == 0 || r.Status == http.StatusNoContent {
		return Choice{}
	}
	t := readTraits(r.Header)
	if t.fixed {
		return Choice{}
	}
	accepted := readAcceptance(request.Values("Accept-Encoding"))
	c := Choice{From: t.coding, To: t.coding, Negotiated: true, LacksVary: !t.varies}
	if t.coding != Identity { // the origin compressed it although the fetch asked it not to
		c.Required = accepted[t.coding] <= 0
		if c.Required {
			c.To = Identity
		}
		return c
	}
	if size > LargestRecoded {
		return Choice{}
	}
	best := accepted.best(rules.Codings)
	c.Required = accepted[Identity] == 0 && best != Identity
	worthwhile := t.compressible && (size < 0 || size >= smallestCompressed)
	if !worthwhile && !c.Required || isPersonal(rules, r) {
		return Choice{}
	}
	c.prefersCoded = best != Identity
	if c.Required || !hasNoTransform(request.Values("Cache-Control")) && !wantsPlainRange(method, request) {
		c.To = best
	}
	return c
}

// wantsPlainRange reports whether the request has a range that can safely be cut from the plain body. An
// If-Range with a date or a weak tag may come from a client that holds the start of a compressed one.
func wantsPlainRange(method string, request keying.Fields) bool {
	if method != http.MethodGet && method != "QUERY" || len(request.Values("Range")) == 0 {
		return false
	}
	ifRange := request.Values("If-Range")
	return len(ifRange) == 0 || strings.HasPrefix(ifRange[0], `"`)
}

// isPersonal reports whether r may be stored for one user alone. The compressed length of such a page can give away its secrets (BREACH).
func isPersonal(rules *Rules, r *store.Response) bool {
	return r.Flags&flagWithCookie != 0 && Varies(r.Vary, "Cookie") ||
		Authorized(r) && (rules.Tokens == TokensKey || r.Vary != "" && r.Vary != "Accept-Encoding")
}

// StandsIn reports whether a client that may hold a compressed copy gets the plain body only this time.
// recoded says that it gets a copy. A body that compression does not shrink is no stand-in: see Settle.
func (c Choice) StandsIn(recoded bool) bool { return c.prefersCoded && !recoded }

// Settle is for a body that turned out not to shrink, and so is always sent as it is stored.
func (c *Choice) Settle() { c.To, c.prefersCoded = c.From, false }

// Weaken returns the weak form of an entity tag.
func Weaken(etag string) string { return "W/" + strings.TrimPrefix(etag, "W/") }

// RecodedHeader returns the stored header for a copy of r that has length bytes in another coding.
func RecodedHeader(r *store.Response, coding Coding, length int64) string {
	header := wire.Decode(r.Header)
	etag := header.Get("Etag")
	for field := range header {
		if DependsOnCoding(field) {
			delete(header, field)
		}
	}
	if etag != "" {
		header.Set("Etag", Weaken(etag))
	}
	if coding != Identity {
		header.Set("Content-Encoding", coding.String())
		header.Set("Accept-Ranges", "none")
	}
	if !readTraits(r.Header).varies {
		fieldlist.Append(header, "Vary", "Accept-Encoding")
	}
	return wire.WithLength(wire.Encode(header), int(r.Status), length)
}

// CodingFields are the response fields that hold only for the bytes of one coding.
var CodingFields = [...]string{"Content-Encoding", "Content-Length", "Etag", "Content-Md5", "Content-Digest", "Repr-Digest", "Digest"}

// DependsOnCoding reports whether field is one of CodingFields.
func DependsOnCoding(field string) bool { return slices.Contains(CodingFields[:], field) }

// traits is what a stored header says about recoding its body.
type traits struct {
	coding Coding
	// fixed says that the body must be sent as it is, and varies that Vary has Accept-Encoding.
	fixed, compressible, varies bool
}

// readTraits is on the path of a hit, so it makes one pass and allocates nothing.
func readTraits(header string) (t traits) {
	for field, value := range wire.Lines(header) {
		switch field {
		case "Content-Type":
			t.compressible = isCompressible(value)
		case "Content-Encoding":
			coding, known := codingNamed(value)
			t.fixed, t.coding = t.fixed || !known || t.coding != Identity, coding
		case "Cache-Control", "Cdn-Cache-Control":
			t.fixed = t.fixed || hasMember(value, "no-transform")
		case "Signature", "Content-Range": // a signature may cover the fields that would change (RFC 9421)
			t.fixed = true
		case "Vary":
			t.varies = t.varies || hasMember(value, "Accept-Encoding")
		}
	}
	return t
}

func hasNoTransform(lines []string) bool {
	for _, line := range lines {
		if hasMember(line, "no-transform") {
			return true
		}
	}
	return false
}

func hasMember(line, wanted string) bool {
	for len(line) >= len(wanted) {
		var member string
		member, line, _ = strings.Cut(line, ",")
		member = fieldlist.Trim(member)
		if len(member) == len(wanted) && strings.EqualFold(member, wanted) {
			return true
		}
	}
	return false
}

// isCompressible knows the media types that are text, or binary without compression of their own.
func isCompressible(contentType string) bool {
	mediaType, _, _ := strings.Cut(contentType, ";")
	mediaType = strings.ToLower(fieldlist.Trim(mediaType))
	switch mediaType {
	case "application/json", "application/javascript", "application/x-javascript", "application/ecmascript", "application/xml",
		"application/x-ndjson", "application/yaml", "application/toml", "application/rtf", "application/wasm",
		"application/vnd.ms-fontobject", "application/x-font-ttf", "application/font-sfnt", "font/ttf", "font/otf", "font/collection",
		"image/x-icon", "image/vnd.microsoft.icon", "image/bmp":
		return true
	}
	return strings.HasPrefix(mediaType, "text/") ||
		strings.HasSuffix(mediaType, "+json") || strings.HasSuffix(mediaType, "+xml") || strings.HasSuffix(mediaType, "+yaml")
}
