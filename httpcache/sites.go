package httpcache

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/herdgate/herdgate/internal/cache/request"
)

const maxSites = 16

// sites counts the schemes and hosts that clients use, so that an operator can name a URL by its path alone.
type sites struct {
	mutex  sync.Mutex
	counts map[request.Target]int
}

func (s *sites) count(p request.Target) {
	p.URI = ""
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if _, known := s.counts[p]; !known {
		if s.counts == nil {
			s.counts = map[request.Target]int{}
		}
		if len(s.counts) == maxSites {
			delete(s.counts, s.ranked()[maxSites-1])
		}
		p.Host = strings.Clone(p.Host)
	}
	s.counts[p]++
}

func (s *sites) ranked() []request.Target {
	return slices.SortedFunc(maps.Keys(s.counts), func(a, b request.Target) int {
		return cmp.Or(cmp.Compare(s.counts[b], s.counts[a]), cmp.Compare(a.Host, b.Host), cmp.Compare(a.Scheme, b.Scheme))
	})
}

// busiest returns the sites, most used first.
func (s *sites) busiest() []request.Target {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.ranked()
}
