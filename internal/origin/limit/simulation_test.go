package limit

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// simulation is real Limiters in front of a model of an origin, on synctest's clock.
// The origin has a number of workers, and queues the other requests in order.
type simulation struct {
	replicas []*Limiter
	began    time.Time
	seed     uint64
	timeout  time.Duration
	running  sync.WaitGroup

	mutex            sync.Mutex
	workers, working int
	waiting          []chan struct{}
	peak             int
	requests         []simulated
}

type simulated struct {
	key                 Key
	arrived, took, work time.Duration
	refused             bool
}

const (
	search Key = iota + 1
	checkout
	page
	second = time.Second
)

// alone is the Fleet of a replica without others.
var alone = Fleet{Wake: func() {}, Join: func(total int, l *Limiter) func() {
	l.Grant(total)
	return func() {}
}}

func simulate(t *testing.T, workers, replicas, limit int, scenario func(*testing.T, *simulation)) {
	for seed := range uint64(seeds) {
		t.Run(fmt.Sprintf("%d workers, %d replicas, limit %d, seed %d", workers, replicas, limit, seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				time.Sleep(time.Duration(seed) * 1300 * time.Millisecond) // probes follow the clock
				s := &simulation{workers: workers, began: time.Now(), seed: seed, timeout: 5 * second}
				for range replicas {
					l := NewCapacity(alone)
					l.SetLimit(limit)
					s.replicas = append(s.replicas, l)
				}
				scenario(t, s)
				s.running.Wait()
				time.Sleep(2 * reviewInterval)
			})
		})
	}
}

// A cost draws the work of one request.
type cost func(*rand.Rand) time.Duration

func about(mean time.Duration) cost {
	return func(r *rand.Rand) time.Duration { return time.Duration(float64(mean) * (0.8 + 0.4*r.Float64())) }
}

// mixed has the mean of 100 ms: four in five take 25 ms, and the rest 400.
func mixed(r *rand.Rand) time.Duration {
	if r.IntN(5) == 0 {
		return about(400 * time.Millisecond)(r)
	}
	return about(25 * time.Millisecond)(r)
}

// send has Poisson arrivals from one time until another.
func (s *simulation) send(key Key, perSecond float64, from, until time.Duration, work cost) {
	random := rand.New(rand.NewPCG(s.seed, uint64(key)+uint64(from)))
	s.running.Go(func() {
		time.Sleep(from + time.Duration(key) - time.Since(s.began)) // no two senders start at the same instant
		for time.Since(s.began) < until {
			replica, needs := s.replicas[random.IntN(len(s.replicas))], work(random)
			s.running.Go(func() { s.request(replica, key, needs) })
			time.Sleep(time.Duration(random.ExpFloat64() / perSecond * float64(second)))
		}
	})
}

func (s *simulation) request(l *Limiter, key Key, work time.Duration) {
	arrived := time.Now()
	place, err := l.Acquire(context.Background(), Claim{Key: key, Timeout: s.timeout})
	if err == nil {
		time.Sleep(work % time.Microsecond) // so that the seed, not the scheduler, orders requests that get places together
		turn := make(chan struct{})
		s.change(func() { s.waiting = append(s.waiting, turn) })
		<-turn
		time.Sleep(work)
		s.change(func() { s.working-- })
		place.Answered(time.Now(), second, true)
		place.Release()
	}
	s.change(func() {
		s.requests = append(s.requests, simulated{key, arrived.Sub(s.began), time.Since(arrived), work, err != nil})
	})
}

func (s *simulation) change(apply func()) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	apply()
	for s.working < s.workers && len(s.waiting) > 0 {
		close(s.waiting[0])
		s.working, s.waiting = s.working+1, s.waiting[1:]
	}
	s.peak = max(s.peak, s.working+len(s.waiting))
}

// tally sums the requests that arrived in a period.
type tally struct {
	answered, refused int
	// slowdown is the time that the answers took over the work that they needed. busy is the mean number of workers at work.
	slowdown, busy float64
	longest        time.Duration
}

// tally is of all keys if key is 0.
func (s *simulation) tally(key Key, from, until time.Duration) (sum tally) {
	s.running.Wait()
	var took, work time.Duration
	for _, r := range s.requests {
		if key != 0 && r.key != key || r.arrived < from || r.arrived >= until {
			continue
		}
		sum.longest = max(sum.longest, r.took)
		if r.refused {
			sum.refused++
		} else {
			sum.answered, took, work = sum.answered+1, took+r.took, work+r.work
		}
	}
	sum.slowdown, sum.busy = float64(took)/float64(work), float64(work)/float64(until-from)
	return sum
}

func TestCheckoutsSurviveThreeTimesTheCapacity(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ workers, replicas, limit int }{{16, 1, 16}, {16, 1, Auto}, {16, 2, Auto}, {4, 1, Auto}, {4, 2, Auto}} {
		simulate(t, c.workers, c.replicas, c.limit, func(t *testing.T, s *simulation) {
			work := about(100 * time.Millisecond)
			s.send(search, 30*float64(c.workers), 0, 12*second, work)
			s.send(search, 2*float64(c.workers), 12*second, 16*second, work)
			s.send(checkout, float64(c.workers)/2, 0, 16*second, work)
			if got := s.tally(checkout, 3*second, 12*second); got.refused > 0 || got.longest > 600*time.Millisecond {
				t.Errorf("checkouts: %+v", got)
			}
			if got := s.tally(0, 3*second, 12*second); got.busy < 0.85*float64(c.workers) || got.longest > 2*second {
				t.Errorf("in the flood: %+v", got)
			}
			if got := s.tally(0, 14*second, 16*second); got.refused > 0 || got.slowdown > 1.5 {
				t.Errorf("afterwards: %+v", got)
			}
			if c.limit != Auto && s.peak != c.limit {
				t.Errorf("the origin had up to %d requests", s.peak)
			}
		})
	}
}

func TestAutoCopesWithFastAndSlowPagesUnderOneKey(t *testing.T) {
	t.Parallel()
	for _, replicas := range []int{1, 2} {
		simulate(t, 16, replicas, Auto, func(t *testing.T, s *simulation) {
			s.send(search, 40, 0, 5*second, mixed)
			s.send(search, 480, 5*second, 20*second, mixed)
			s.send(checkout, 8, 0, 20*second, about(100*time.Millisecond))
			all, checkouts := s.tally(0, 8*second, 20*second), s.tally(checkout, 8*second, 20*second)
			if all.busy < 0.8*16 || checkouts.refused > 0 || checkouts.slowdown > 3 {
				t.Errorf("all: %+v; checkouts: %+v", all, checkouts)
			}
		})
	}
}

func TestAutoFollowsTheNumberOfWorkers(t *testing.T) {
	t.Parallel()
	for _, replicas := range []int{1, 2} {
		for _, after := range []int{8, 32} {
			simulate(t, 16, replicas, Auto, func(t *testing.T, s *simulation) {
				s.send(search, 480, 0, 22*second, about(100*time.Millisecond))
				time.Sleep(8 * second)
				s.change(func() { s.workers = after })
				time.Sleep(10 * second)
				found := 0
				for _, l := range s.replicas {
					found += l.Stats().Limit
				}
				if got := s.tally(0, 18*second, 22*second); found < after || found > 2*after || got.busy < 0.85*float64(after) {
					t.Errorf("with %d workers it found %d places: %+v", after, found, got)
				}
			})
		}
	}
}

func TestAutoRefusesNoBurstThatTheOriginCanTake(t *testing.T) {
	t.Parallel()
	quick, usual := about(5*time.Millisecond), about(100*time.Millisecond)
	for name, c := range map[string]struct {
		key           Key
		before, burst cost
	}{
		"more of the same": {page, usual, usual}, "mixed": {page, mixed, mixed}, "slow": {page, about(second), about(second)},
		"a slower page": {search, quick, usual}, "a slower page under the same key": {page, quick, about(300 * time.Millisecond)},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1000, 1, Auto, func(t *testing.T, s *simulation) {
				s.send(page, 20, 0, 5*second, c.before)
				s.send(c.key, 300, 5*second, 13*second, c.burst)
				if got := s.tally(0, 0, 13*second); got.refused > 0 {
					t.Errorf("%+v", got)
				}
			})
		})
	}
}

func TestABurstThatEndsIsQueuedAndNotRefused(t *testing.T) {
	t.Parallel()
	simulate(t, 4, 1, 4, func(t *testing.T, s *simulation) {
		s.send(search, 300, 0, second/2, about(100*time.Millisecond))
		if got := s.tally(0, 0, second); got.refused > 0 || got.longest < 2*second {
			t.Errorf("%+v", got)
		}
	})
}

func TestAQueueThatTimeOutsKeepFromGrowingIsOverloaded(t *testing.T) {
	t.Parallel()
	simulate(t, 16, 1, 16, func(t *testing.T, s *simulation) {
		s.timeout = second
		s.send(search, 480, 0, 8*second, about(100*time.Millisecond))
		if got := s.tally(0, 4*second, 8*second); got.longest >= s.timeout || got.busy < 0.85*16 {
			t.Errorf("%+v", got)
		}
	})
}

func TestOnlyAQueuedRequestHasWaited(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		l := NewCapacity(alone)
		l.SetLimit(1)
		first, _ := l.Acquire(t.Context(), Claim{})
		time.AfterFunc(second, first.Release)
		next, err := l.Acquire(t.Context(), Claim{Timeout: 5 * second})
		if err != nil || first.Waited() != 0 || next.Waited() != second {
			t.Errorf("waited %v and %v: %v", first.Waited(), next.Waited(), err)
		}
		time.Sleep(2 * reviewInterval)
	})
}

// seeds is how many runs each scenario has.
const seeds = 2
