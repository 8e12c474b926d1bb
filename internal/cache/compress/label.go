package compress

import (
	"crypto/sha256"
	"strings"

	"github.com/herdgate/herdgate/store"
)

// Label returns the tags for another kind of entry that is made from parent, and has a key that starts
// like a copy's. No purge matches them, and the entry leaves memory with its parent, as a copy does.
func Label(parent *store.Entry) string {
	return string(appendParent(nil, parent)) + parent.Key + strings.Repeat("0", 2*sha256.Size)
}

// BelongsTo reports whether held has the label of this very version of parent.
func BelongsTo(held, parent *store.Entry) bool { return belongsTo(held, parent) }
