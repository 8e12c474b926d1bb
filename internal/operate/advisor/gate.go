package advisor

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// windowPeriod is the least time from the start of one window to the start of the next, once the free ones are used.
	windowPeriod = time.Minute
	// After a pause a gate admits one path in 16, and doubles that share every widenPeriod until the window is full.
	narrowestMask = 15
	widenPeriod   = 5 * time.Second
	shut          = math.MaxUint64
)

// gate keeps sampling within a budget. It admits everything until windows fill too fast. From then on it pauses
// between windows, and chooses by the hash of the path, so that the samples are of the same pages. The zero value is open.
type gate struct {
	// A path is admitted if the bits of mask are 0 in its salted hash.
	mask, salt atomic.Uint64

	mutex sync.Mutex
	// free is how many more windows may follow without a pause.
	free  int
	timer *time.Timer
}

func (g *gate) isShut() bool { return g.mask.Load() == shut }

func (g *gate) admits(path id) bool {
	mask := g.mask.Load()
	return mask != shut && uint64(path.and(id(g.salt.Load())))&mask == 0
}

// filled is told that a window, whose first sample came at started, is full.
func (g *gate) filled(started time.Time) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	switch pause := windowPeriod - time.Since(started); {
	case g.isShut():
	case g.free > 0:
		g.free--
	case pause > 0:
		g.mask.Store(shut)
		g.salt.Store(rand.Uint64())
		g.after(pause, narrowestMask)
	}
}

// after sets the mask after a delay, and goes on widening it. The caller holds the mutex.
func (g *gate) after(delay time.Duration, mask uint64) {
	if g.timer != nil {
		g.timer.Stop()
	}
	var timer *time.Timer
	timer = time.AfterFunc(delay, func() {
		g.mutex.Lock()
		defer g.mutex.Unlock()
		if g.timer != timer {
			return
		}
		g.mask.Store(mask)
		if mask > 0 {
			g.after(widenPeriod, mask>>1)
		}
	})
	g.timer = timer
}

func (g *gate) stop() {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.mask.Store(shut)
	if g.timer != nil {
		g.timer.Stop()
		g.timer = nil
	}
}
