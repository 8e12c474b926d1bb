package limit

import (
	"hash/maphash"
	"strings"
)

// Key identifies a route and a first path segment.
type Key uint64

var keySeed = maphash.MakeSeed()

// KeyOf returns the key of a request for uri on a route.
func KeyOf(route, uri string) Key {
	segment := strings.TrimLeft(uri, "/")
	if end := strings.IndexAny(segment, "/?;"); end >= 0 {
		segment = segment[:end]
	}
	return Key(maphash.String(keySeed, route)*31 + maphash.String(keySeed, segment))
}

// flow counts the requests of one key that hold a place or wait for one.
type flow struct {
	key           Key
	used, waiting int
	// turn is the number of the last admission that went to this flow.
	turn uint64
}

// flows has a flow for each key with requests. The keys that were not seen lately share
// one, or a flood of made-up paths would get a share for each of its requests.
type flows struct {
	byKey map[Key]*flow
	seen  []uint32
}

const rememberedKeys = 2048

func (f *flows) find(key Key) *flow {
	if f.byKey == nil {
		f.byKey, f.seen = map[Key]*flow{}, make([]uint32, rememberedKeys)
	}
	found := f.byKey[key]
	if slot, mark := &f.seen[key%rememberedKeys], uint32(key>>32); found == nil && *slot != mark {
		*slot, key = mark, 0
		found = f.byKey[key]
	}
	if found == nil {
		found = &flow{key: key}
		f.byKey[key] = found
	}
	return found
}

func (f *flows) dropIfEmpty(flow *flow) {
	if flow.used == 0 && flow.waiting == 0 {
		delete(f.byKey, flow.key)
	}
}
