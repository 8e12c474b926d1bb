package compress

import (
	"crypto/sha256"
	"strings"

	"github.com/herdgate/herdgate/store"
)

// isOrphan reports whether e is a copy whose parent has been purged, replaced or evicted.
func isOrphan(s *store.Store, e *store.Entry) bool {
	const idEnd, digestLength = len(mark) + 16, 2 * sha256.Size
	if !strings.HasPrefix(e.Key, mark) || len(e.Tags) < idEnd+digestLength {
		return false
	}
	parentKey := e.Tags[idEnd : len(e.Tags)-digestLength]
	return !s.Has(parentKey, func(parent *store.Entry) bool { return belongsTo(e, parent) && !s.Check(parent).Purged })
}
