package advisor

import (
	"fmt"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/keying"
	"github.com/herdgate/herdgate/store"
)

const (
	maxWatchedKeys, maxWatchedVary = 2048, 256
	// watchPeriod is how long the watch keeps to a narrow share of the keys before it starts again with all.
	watchPeriod = 6 * time.Hour
	// More memory is suggested if leastEvicted of the watched misses, and one in twenty, were for entries that had been evicted.
	leastEvicted = 20
	// entryOverhead stands for an entry's key and header.
	entryOverhead = 512
)

// memoryWatch follows a share of the keys, chosen by hash, to find misses on entries that were stored and had not expired.
type memoryWatch struct {
	// A key is watched if the bits of mask are 0 in its hash.
	mask atomic.Uint64

	mutex           sync.Mutex
	keys            map[id]watchedKey
	started         time.Time
	misses, evicted int
}

// watchedKey is a URL, or one variant of a URL that has a Vary.
type watchedKey struct {
	lifetime time.Duration
	vary     string
	// expires is 0 until the key is stored.
	expires, bytes int64
}

func (m *memoryWatch) watches(key id) bool { return uint64(key)&m.mask.Load() == 0 }

// fetched notes the lifetime of a response, which the request that it answers does not know.
func (m *memoryWatch) fetched(h hasher, x httpcache.OriginExchange) {
	key := h.keyID(x.Request.Header.Get("X-Forwarded-Host"), x.Path, x.Request.URL.RawQuery)
	if !m.watches(key) {
		return
	}
	c := policy.Cacheable(x.Rules, policy.Request{}, describe(x.Response))
	if c.Refusal != "" || c.Lifetime <= 0 || len(c.Vary) > maxWatchedVary {
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.makeRoom()
	if m.watches(key) {
		watched := m.keys[key]
		watched.lifetime, watched.vary = c.Lifetime, c.Vary
		m.keys[key] = watched
	}
}

func (m *memoryWatch) makeRoom() {
	now := time.Now()
	if m.keys == nil || m.mask.Load() != 0 && now.Sub(m.started) > watchPeriod {
		m.keys, m.started, m.misses, m.evicted = map[id]watchedKey{}, now, 0, 0
		m.mask.Store(0)
	}
	if len(m.keys) < maxWatchedKeys {
		return
	}
	maps.DeleteFunc(m.keys, func(_ id, k watchedKey) bool { return k.expires < now.UnixNano() })
	for len(m.keys) > maxWatchedKeys*3/4 {
		m.mask.Store(m.mask.Load()<<1 | 1)
		maps.DeleteFunc(m.keys, func(key id, _ watchedKey) bool { return !m.watches(key) })
	}
}

func (m *memoryWatch) filled(h hasher, v *request.View, bytes int64) {
	_, host, target := keying.Split(v.Key)
	path, query, _ := strings.Cut(target, "?")
	key := h.keyID(host, path, query)
	if !m.watches(key) {
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	url, known := m.keys[key]
	if !known {
		return
	}
	if url.vary != "" { // the low bits stay, so that a URL's variants are watched together
		key ^= h.of(keying.Variant(url.vary, v)) << 32
	}
	m.makeRoom()
	if !m.watches(key) {
		return
	}
	watched, now := m.keys[key], time.Now()
	m.misses++
	if now.UnixNano() < watched.expires {
		m.evicted++
	}
	watched.expires, watched.bytes = now.Add(url.lifetime).UnixNano(), bytes
	m.keys[key] = watched
}

// advise returns a larger MEMORY_SIZE, or nil. Without evictions, the entries that went early were purged.
func (m *memoryWatch) advise(size int64, stats store.Stats, missRate float64) *change {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if size == 0 || m.evicted < leastEvicted || m.evicted*20 < m.misses || stats.Evictions < uint64(m.evicted) {
		return nil
	}
	var fresh int64
	now := time.Now().UnixNano()
	for _, k := range m.keys {
		if k.expires > now {
			fresh += (k.bytes + entryOverhead) * int64(m.mask.Load()+1)
		}
	}
	const mebibyte = 1 << 20
	wanted := min(max(fresh+fresh/4, 2*size), max(8*size, 64*mebibyte))
	return &change{
		setting: "memory-size", value: fmt.Sprintf("%dMiB", (wanted+mebibyte-1)/mebibyte), gain: missRate * float64(m.evicted) / float64(m.misses),
		evidence: fmt.Sprintf("%s of %s sampled misses were for entries that had been stored and had not expired. The fresh entries come to about %s, "+
			"and the memory tier has %s. Check that the machine has the room; disk-path is the other remedy.",
			number(m.evicted), number(m.misses), humanize.IBytes(uint64(fresh)), humanize.IBytes(uint64(size))),
	}
}
