package metrics

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/herdgate/herdgate/internal/text/mask"
)

const (
	// hotWindow is how far back the hottest keys are counted.
	hotWindow = 30 * time.Second
	// samplesPerSecond is what the sampler aims at, whatever the traffic.
	samplesPerSecond = 50
	// sampleCapacity holds a window of samples, with room for bursts.
	sampleCapacity = 2048
	// sampledKeyLength is how much of a key is kept for display.
	sampledKeyLength = 256
)

// HotKey is an estimate of the recent traffic to one key.
type HotKey struct {
	Key string `json:"key"`
	// Truncated is true if Key is only the start of a long key.
	Truncated bool    `json:"truncated,omitempty"`
	Requests  float64 `json:"requests"`
	// Hits are those of Requests that a stored entry answered without a wait.
	Hits float64 `json:"hits"`
}

// keySampler finds the hottest keys in fixed memory. It keeps a random sample
// of recent requests, each weighted by the number it stands for.
type keySampler struct {
	thinning
	seed maphash.Seed

	mutex    sync.Mutex
	samples  *[sampleCapacity]keySample // a ring
	recorded int
}

type keySample struct {
	at     int64 // Unix nanoseconds
	weight float64
	hash   uint64 // of the whole key
	length int    // of the whole key, with its credentials masked
	hit    bool
	key    [sampledKeyLength]byte
}

func newKeySampler() *keySampler {
	sampler := &keySampler{seed: maphash.MakeSeed(), samples: new([sampleCapacity]keySample)}
	sampler.start(samplesPerSecond)
	return sampler
}

// record keeps one sample, or drops it rather than make a request wait.
func (s *keySampler) record(key string, hit bool) {
	if key == "" || !s.mutex.TryLock() {
		return
	}
	defer s.mutex.Unlock()
	now, shown := time.Now(), mask.Credentials(key)
	sample := &s.samples[s.recorded%sampleCapacity]
	*sample = keySample{at: now.UnixNano(), weight: s.sampled(now), hash: maphash.String(s.seed, key), length: len(shown), hit: hit}
	copy(sample.key[:], shown)
	s.recorded++
}

// hottest returns up to limit keys of the last hotWindow, the busiest first. Unless every request was
// sampled, it leaves out the keys with one sample, whose count would only be that sample's weight.
func (s *keySampler) hottest(limit int) []HotKey {
	now := time.Now()
	s.mutex.Lock()
	s.adapt(now) // when traffic has fallen off, no sample comes to do it
	samples := slices.Clone(s.samples[:min(s.recorded, sampleCapacity)])
	s.mutex.Unlock()

	keys := []HotKey{}
	positions, repeated, thinned := map[uint64]int{}, map[int]bool{}, false
	oldest := now.Add(-hotWindow).UnixNano()
	for index := range samples {
		sample := &samples[index]
		if sample.at < oldest {
			continue
		}
		position, seen := positions[sample.hash]
		if !seen {
			position = len(keys)
			positions[sample.hash] = position
			keys = append(keys, HotKey{
				Key:       string(sample.key[:min(sample.length, sampledKeyLength)]),
				Truncated: sample.length > sampledKeyLength,
			})
		}
		repeated[position], thinned = seen, thinned || sample.weight > 1
		keys[position].Requests += sample.weight
		if sample.hit {
			keys[position].Hits += sample.weight
		}
	}
	for position := range keys {
		if thinned && !repeated[position] {
			keys[position].Requests = 0
		}
	}
	keys = slices.DeleteFunc(keys, func(key HotKey) bool { return key.Requests == 0 })
	slices.SortFunc(keys, func(a, b HotKey) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.Key, b.Key))
	})
	return keys[:min(len(keys), limit)]
}
