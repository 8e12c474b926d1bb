package memory

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/maypok86/otter/v2"
)

// BenchmarkHitRate replays one trace through the tier and through W-TinyLFU, as otter implements it, with
// room for the same number of entries. The trace is Zipf (s = 1.1) over a million keys. With scans, a
// quarter of it is runs of 50,000 keys that never return. The rate is that of the Zipf requests in its second half.
func BenchmarkHitRate(b *testing.B) {
	const requests, scanLength, weight = 2_000_000, 50_000, 1000
	replay := func(b *testing.B, scans bool, hitOrFill func(key string) bool) {
		zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 0)), 1.1, 1, 999_999)
		hits, asked := 0, 0
		for i := range requests {
			if scans && i/scanLength%4 == 1 {
				hitOrFill("scan" + strconv.Itoa(i))
				continue
			}
			if hit := hitOrFill(strconv.FormatUint(zipf.Uint64(), 10)); i >= requests/2 {
				if asked++; hit {
					hits++
				}
			}
		}
		b.ReportMetric(100*float64(hits)/float64(asked), "%hits")
	}
	for _, entries := range []int{1000, 10_000, 100_000} {
		for _, scans := range []bool{false, true} {
			name := fmt.Sprintf("entries=%d/scans=%v/", entries, scans)
			b.Run(name+"tier", func(b *testing.B) {
				for b.Loop() {
					tier := newTier(b, int64(entries*weight))
					replay(b, scans, func(key string) bool {
						hit := get(tier, key) != nil
						if !hit {
							tier.Put(&entry{key: key, weight: weight}, never)
						}
						return hit
					})
				}
			})
			b.Run(name+"otter", func(b *testing.B) {
				for b.Loop() {
					cache := otter.Must(&otter.Options[string, bool]{
						MaximumWeight: uint64(entries * weight),
						Weigher:       func(string, bool) uint32 { return weight },
						Executor:      func(task func()) { task() },
					})
					replay(b, scans, func(key string) bool {
						_, hit := cache.GetIfPresent(key)
						if !hit {
							cache.Set(key, true)
						}
						return hit
					})
					cache.StopAllGoroutines()
				}
			})
		}
	}
}
