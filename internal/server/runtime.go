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
)

// ballast makes a nearly empty heap count as larger, so that it is not collected
// many times a second. Its pages are never touched, so they take no memory.
var ballast []byte

const ballastSize = 16 << 20

// TuneProcess sets up what belongs to the whole process: the collector, and the libraries' logs.
//
// Left alone, the collector lets the heap grow to twice the cache. The soft
// limit keeps resident memory under 1.5 × memorySize + 64 MiB instead, or
// under the container's limit if that is lower. GOMEMLIMIT overrides it.
func TuneProcess(ctx context.Context, memorySize int64, logger *slog.Logger) {
	adoptLibraryLogs(logger)
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	ballast = make([]byte, ballastSize)
	runtime.KeepAlive(ballast)
	target, ceiling := max(memorySize+memorySize*2/5, 16<<20)+36<<20, int64(math.MaxInt64-ballastSize)
	if container, err := memlimit.FromCgroup(); err == nil && container > 0 {
		ceiling = int64(container / 10 * 9)
		if container < uint64(memorySize+memorySize/2) {
			logger.Warn("HERDGATE_MEMORY_SIZE is more than two thirds of the container's memory limit", "limit", container)
		}
	}
	go followLiveMemory(ctx, target+ballastSize, ceiling+ballastSize)
}

// followLiveMemory holds the soft limit at target, but lifts it when connections
// need more. A limit below the live memory would only make the collector run without pause.
func followLiveMemory(ctx context.Context, target, ceiling int64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	ticker := time.NewTicker(250 * time.Millisecond)
	defer ticker.Stop()
	for limit := int64(0); ; {
		metrics.Read(samples)
		live := int64(samples[0].Value.Uint64() + samples[1].Value.Uint64())
		if wanted := min(max(target, live+live/5+16<<20), ceiling); wanted != limit {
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
