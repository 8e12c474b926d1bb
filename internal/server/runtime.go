package server

import (
	"context"
	"log/slog"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/herdgate/herdgate/internal/storage/memory"
)

// ballast makes a nearly empty heap count as larger, so that it is not collected
// many times a second. Its pages are never touched, so they take no memory.
var ballast []byte

const ballastSize = 16 << 20

// TuneProcess sets up what belongs to the whole process: the collector, and the libraries' logs.
//
// Left alone, the collector lets the heap grow to twice what is live. The soft
// limit keeps resident memory under 1.1 × memorySize + 48 MiB instead, or
// under the container's limit if that is lower. GOMEMLIMIT overrides it.
func TuneProcess(ctx context.Context, memorySize int64, logger *slog.Logger) {
	adoptLibraryLogs(logger)
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	ballast = make([]byte, ballastSize)
	runtime.KeepAlive(ballast)
	bounds := memoryBounds{tier: memorySize, ceiling: math.MaxInt64 - ballastSize}
	if container, err := memlimit.FromCgroup(); err == nil && container > 0 {
		bounds.ceiling = int64(container / 10 * 9)
		if container < uint64(memorySize+memorySize/2) {
			logger.Warn("HERDGATE_MEMORY_SIZE is more than two thirds of the container's memory limit", "limit", container)
		}
	}
	go followLiveMemory(ctx, bounds)
}

// memoryBounds is the size of the memory tier, and the most that the whole process may take.
type memoryBounds struct{ tier, ceiling int64 }

// heapLimit is Go's soft limit, given the live heap and what the memory tier holds outside the heap.
// It rises when connections or bodies on their way need more, because a limit below
// the live heap would only make the collector run without pause.
func (b memoryBounds) heapLimit(live, offHeap int64) int64 {
	// The rest of the 48 MiB is for the program's own pages.
	target := b.tier + b.tier/12 + 21<<20 - offHeap
	// Large entries are cheap to collect, so the part of the heap that may be theirs gets less room.
	entries := min(live, max(b.tier-offHeap, 0))
	needed := live + entries/16 + (live-entries)/5 + 10<<20
	return max(min(max(target, needed), b.ceiling-offHeap), 0)
}

func followLiveMemory(ctx context.Context, bounds memoryBounds) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	ticker := time.NewTicker(100 * time.Millisecond)
	defer ticker.Stop()
	for limit := int64(0); ; {
		metrics.Read(samples)
		live := max(int64(samples[0].Value.Uint64()+samples[1].Value.Uint64())-ballastSize, 0)
		// Setting the limit stops the world, so small changes wait.
		if wanted := bounds.heapLimit(live, memory.OffHeap()) + ballastSize; max(wanted-limit, limit-wanted) > 1<<20 {
			limit = wanted
			debug.SetMemoryLimit(limit)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}
