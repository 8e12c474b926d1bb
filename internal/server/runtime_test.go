package server

import (
	"math"
	"testing"
)

const mebibyte = 1 << 20

func TestTheHeapLimitLeavesOutWhatIsOffTheHeap(t *testing.T) {
	for _, tier := range []int64{16 << 10, 64 * mebibyte, 256 * mebibyte, 8192 * mebibyte} {
		for _, offHeap := range []int64{0, tier / 2, tier} {
			live := tier - offHeap + 6*mebibyte
			limit := memoryBounds{tier, math.MaxInt64}.heapLimit(live, offHeap)
			if limit < live+10*mebibyte || limit+offHeap > tier+tier/10+22*mebibyte {
				t.Errorf("a tier of %d with %d off the heap: the limit is %d", tier, offHeap, limit)
			}
		}
	}
}

func TestTheHeapLimitFollowsConnectionsUpToTheContainers(t *testing.T) {
	bounds := memoryBounds{tier: 256 * mebibyte, ceiling: 900 * mebibyte}
	if limit := bounds.heapLimit(300*mebibyte, bounds.tier); limit < 360*mebibyte {
		t.Errorf("the limit is %d MiB for 300 live", limit/mebibyte)
	}
	if limit := bounds.heapLimit(600*mebibyte, bounds.tier); limit != 644*mebibyte {
		t.Errorf("the limit is %d MiB, want what the segments leave of the container", limit/mebibyte)
	}
}
