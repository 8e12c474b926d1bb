package compress

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/store"
)

func TestACopyLeavesMemoryWithinAMinuteOfItsParent(t *testing.T) {
	purging := func(p store.Purge) func(*Copies) {
		return func(c *Copies) { _, _ = c.store.Purge(t.Context(), p) }
	}
	for name, test := range map[string]struct {
		end  func(*Copies)
		left int64
	}{
		"URL":      {purging(store.Purge{Kind: store.PurgeURL, Value: "/a"}), 2},
		"prefix":   {purging(store.Purge{Kind: store.PurgePrefix, Value: "http://h/a"}), 2},
		"tag":      {purging(store.Purge{Kind: store.PurgeTag, Value: "a"}), 2},
		"pattern":  {purging(store.Purge{Kind: store.PurgePattern, Value: "a$"}), 2},
		"replaced": {func(c *Copies) { c.store.Keep(c.order("a", 2000).Parent) }, 3},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := newCopies(t)
			for _, path := range []string{"a", "b"} {
				order := c.order(path, 1000)
				order.Parent.Tags = path
				c.store.Keep(order.Parent)
				if made, _ := c.Make(t.Context(), order); made == nil {
					t.Fatal("no copy was made")
				}
			}
			test.end(c)
			time.Sleep(time.Minute)
			if left := c.store.Stats().MemoryEntries; left != test.left {
				t.Errorf("%s: %d entries are left, want %d", name, left, test.left)
			}
		})
	}
}
