package request

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/herdgate/herdgate/internal/cache/policy"
)

const (
	// MethodQuery is the safe method that has a body (RFC 10008).
	MethodQuery = "QUERY"
	// MaxContent bounds the body of a query that may be cached.
	MaxContent = 64 << 10
)

// contentFields say how a server is to read a request's body (RFC 9110 §8).
var contentFields = [...]string{"Content-Type", "Content-Encoding", "Content-Language", "Content-Location"}

// Digest stands for a request's method, its body, and the fields that describe the body.
type Digest = [sha256.Size]byte

// DigestOf returns the digest of this request with a body. It takes the exact bytes, although RFC 10008 §2.7 allows
// normalising: a server may tell any two spellings apart, if only by the line numbers in its messages.
func (v *View) DigestOf(content []byte) Digest {
	var space [256]byte
	ofContent := sha256.Sum256(content)
	text := appendCounted(space[:0], v.Method)
	for _, field := range contentFields {
		lines := v.Values(field)
		text = binary.BigEndian.AppendUint32(text, uint32(len(lines)))
		for _, line := range lines {
			text = appendCounted(text, line)
		}
	}
	return sha256.Sum256(append(text, ofContent[:]...))
}

func appendCounted(dst []byte, text string) []byte {
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(text))), text...)
}

// SetContent makes the request a query with a body, which is known to change nothing. The body becomes part of the
// key, and the request's fetch sends it with the same method. content need only last as long as the Arrival.
func (v *View) SetContent(content []byte, digest Digest) {
	v.content, v.Facts.Method, v.Facts.GraphQL = content, MethodQuery, v.Rules.GraphQL
	if v.Method != MethodQuery {
		v.Facts.Method = strings.Clone(v.Method)
	}
	v.Partition("query", string(digest[:]))
}

// IsWrite reports whether the request may change something at the origin.
func (v *View) IsWrite() bool { return policy.IsUnsafe(v.Method) && v.Facts.Method == "" }

// MayBeReadDifferently reports whether some servers would take the request for one with another method, or with
// other fields about its body. CGI-style servers read "Content_Type" as Content-Type.
func (v *View) MayBeReadDifferently() bool {
	return v.hasName(func(name string) bool {
		if hasAlias(name) && len(name) > len("Content") && strings.EqualFold(name[:len("Content")], "Content") {
			return true
		}
		name, _ = aliasOf(name)
		return slices.ContainsFunc(methodOverrides[:], func(field string) bool { return len(field) == len(name) && strings.EqualFold(field, name) })
	})
}

var methodOverrides = [...]string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}
