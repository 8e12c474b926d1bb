package origin

import (
	"context"
	"net/http"
	"slices"
	"time"
)

type preferenceKey struct{}

// Prefer returns a context whose requests go to the named server, however busy it is. They go to another if that one
// cannot be reached, is left out for its failures, or is no longer listed. An empty name changes nothing.
func Prefer(ctx context.Context, server string) context.Context {
	if server == "" {
		return ctx
	}
	return context.WithValue(ctx, preferenceKey{}, server)
}

// ServerOf names the server that gave a response, as ServerStats.Address does. It is empty for Options.Transport.
func ServerOf(response *http.Response) string {
	if response.Request == nil {
		return ""
	}
	if a, ours := response.Request.Context().(*attempt); ours {
		return a.server.name
	}
	return ""
}

// standing orders servers by how likely they are to answer, the best first.
// A request goes to a server of the best standing that there is, so it is sent even when all are down.
type standing int

const (
	up standing = iota
	// unhealthy means that the health check fails.
	unhealthy
	// refusing means that the last attempt to connect failed without a wait. Trying again costs little.
	refusing
	// paused means that the server has failed many more requests than the others.
	paused
	// silent means that the last attempt to connect timed out.
	silent
)

// pick returns the server for a request, or nil if each has been tried or stands worse than worst.
func (p *Pool) pick(ctx context.Context, tried []*server, worst standing) *server {
	if len(p.servers) == 1 && len(tried) == 0 {
		return p.servers[0]
	}
	preferred, _ := ctx.Value(preferenceKey{}).(string)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, s := range p.servers {
		if s.name == preferred && s.standing() <= unhealthy && !slices.Contains(tried, s) {
			return s
		}
	}
	now := p.now()
	fastest := p.fastest(now)
	var (
		best         *server
		bestStanding standing
		bestCost     float64
	)
	p.turn++
	for i := range p.servers {
		s := p.servers[(p.turn+uint(i))%uint(len(p.servers))]
		stands, cost := s.standing(), s.cost(now, fastest)
		if s.record.trialIsDue(now) {
			stands, cost = s.standingWithoutPause(), 0
		}
		if stands > worst || slices.Contains(tried, s) {
			continue
		}
		if best == nil || stands < bestStanding || stands == bestStanding && cost < bestCost {
			best, bestStanding, bestCost = s, stands, cost
		}
	}
	if best != nil && best.record.trialIsDue(now) {
		best.record.lengthenPause(now) // so that one request is the trial, even if it hangs
	}
	return best
}

// fastest returns the least latency among the servers in use, or zero if none is known.
func (p *Pool) fastest(now time.Time) (least time.Duration) {
	for _, s := range p.servers {
		if latency := s.record.latency(now); latency > 0 && s.standing() <= unhealthy && (least == 0 || latency < least) {
			least = latency
		}
	}
	return least
}

// latencyMargin keeps small differences of latency from moving any load.
const latencyMargin = 50 * time.Millisecond

// cost is the server's load with one more request. It is multiplied for a server that is much slower than the fastest.
func (s *server) cost(now time.Time, fastest time.Duration) float64 {
	load := float64(s.inFlight.Load() + 1 + s.record.penalty(now, fastest))
	return load * max(1, float64(s.record.latency(now))/float64(2*fastest+latencyMargin))
}
