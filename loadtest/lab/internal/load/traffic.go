// Package load generates open-model HTTP load on the product catalog and records what comes back.
// Requests leave on a schedule that no slow response can delay, and latency counts from that schedule.
package load

import (
	"iter"
	"math/rand/v2"
	"time"
)

const (
	// CatalogSize is the number of products at the origin. Their ids start at 1.
	CatalogSize = 1_000_000
	// HotID is the most popular product: a product's id is its rank.
	HotID = 1
)

// Arrival is one scheduled request.
type Arrival struct {
	At time.Duration // since the start of the run
	ID int
}

// Missing reports whether the product lies beyond the catalog, so that 404 is the right answer.
func (a Arrival) Missing() bool { return a.ID > CatalogSize }

// Traffic describes seeded Poisson arrivals.
type Traffic struct {
	Rate     float64       `json:"rate"` // requests a second
	Duration time.Duration `json:"duration_ns"`
	Seed     uint64        `json:"seed"`
	// Keys is how many products are read, and Exponent the Zipf exponent of their popularity.
	Keys     int     `json:"keys"`
	Exponent float64 `json:"zipf_exponent"`
	// HotShare of the requests go to HotID, on top of what Zipf gives it.
	HotShare float64 `json:"extra_hot_share"`
	// MissingShare of the requests ask for one of MissingPool ids beyond the catalog.
	// With a pool of 0 no missing id repeats.
	MissingShare float64 `json:"missing_share"`
	MissingPool  int     `json:"missing_pool"`
}

// Arrivals returns the schedule, in order of time. Equal Traffic gives an equal schedule.
func (t Traffic) Arrivals() iter.Seq[Arrival] {
	popularity := NewZipf(t.Keys, t.Exponent)
	return func(yield func(Arrival) bool) {
		random := rand.New(rand.NewPCG(t.Seed, 0))
		seconds, missingSoFar := 0.0, 0
		for {
			seconds += random.ExpFloat64() / t.Rate
			if seconds >= t.Duration.Seconds() {
				return
			}
			arrival := Arrival{At: time.Duration(seconds * float64(time.Second))}
			switch kind := random.Float64(); {
			case kind < t.MissingShare && t.MissingPool > 0:
				arrival.ID = CatalogSize + 1 + random.IntN(t.MissingPool)
			case kind < t.MissingShare:
				missingSoFar++
				arrival.ID = CatalogSize + missingSoFar
			case kind < t.MissingShare+t.HotShare:
				arrival.ID = HotID
			default:
				arrival.ID = popularity.Rank(random.Float64())
			}
			if !yield(arrival) {
				return
			}
		}
	}
}
