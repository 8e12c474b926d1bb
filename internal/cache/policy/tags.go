package policy

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"

	"github.com/dunglas/httpsfv"

	"github.com/herdgate/herdgate/internal/cache/purgeform"
	"github.com/herdgate/herdgate/internal/text/fieldlist"
)

// The cache's own tags start with a control character, which no field value can.
const (
	originTagMark = "\x01"
	bypassTagMark = "\x02"
	groupTagMark  = "\x03"
	// graphQLTag marks an entry that was stored under Rules.GraphQL, and so has no errors.
	graphQLTag = "\x05"
)

const (
	maxTags = 1024
	// maxApplicationTags is larger because Magento tags a category page with every product on it.
	maxApplicationTags = 1 << 16
)

// OriginTag returns the tag that records which origin an entry came from.
func OriginTag(identity string) string { return digestTag(originTagMark, identity) }

func digestTag(mark, text string) string {
	sum := sha256.Sum256([]byte(text))
	return mark + base64.RawURLEncoding.EncodeToString(sum[:6])
}

// TakeTags removes the fields with purge tags from a response's header, and returns the tags.
func TakeTags(rules *Rules, header http.Header) (tags []string) {
	if rules.ApplicationTags {
		tags = purgeform.TakeTags(header)
	}
	if rules.GraphQL {
		tags = append(tags, strings.Fields(strings.Join(header["X-Graphql-Keys"], " "))...)
		delete(header, "X-Graphql-Keys")
	}
	for _, line := range header["Surrogate-Key"] {
		tags = append(tags, strings.Fields(line)...)
	}
	for _, line := range header["Cache-Tag"] {
		for tag := range strings.SplitSeq(line, ",") {
			tag = fieldlist.Trim(tag)
			if tag != "" {
				tags = append(tags, tag)
			}
		}
	}
	delete(header, "Surrogate-Key")
	delete(header, "Cache-Tag")
	slices.Sort(tags)
	return slices.Compact(tags)
}

// GroupTags returns a tag for each group in the lines of Cache-Groups or Cache-Group-Invalidation.
// A group belongs to one host. A field that is not a valid list is ignored (RFC 9875 §2, §3).
func GroupTags(host string, lines []string) (tags []string) {
	if len(lines) == 0 {
		return nil
	}
	list, err := httpsfv.UnmarshalList(lines)
	if err != nil {
		return nil
	}
	for _, member := range list {
		item, _ := member.(httpsfv.Item)
		if group, isString := item.Value.(string); isString {
			tags = append(tags, groupTagMark+host+" "+group)
		}
	}
	return tags
}

// OriginsTags returns the tags of an entry without the cache's own.
func OriginsTags(stored string) []string {
	tags := []string{}
	for tag := range strings.SplitSeq(stored, "\n") {
		if tag != "" && tag[0] >= ' ' {
			tags = append(tags, tag)
		}
	}
	return tags
}
