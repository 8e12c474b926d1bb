package httpcache

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"
)

const maxSites = 16

// sites counts the schemes and hosts that clients use, so that an operator can name a URL by its path alone.
type sites struct {
	mutex  sync.Mutex
	counts map[place]int
}

func (s *sites) count(p place) {
	p.target = ""
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if _, known := s.counts[p]; !known {
		if s.counts == nil {
			s.counts = map[place]int{}
		}
		if len(s.counts) == maxSites {
			delete(s.counts, s.ranked()[maxSites-1])
		}
		p.host = strings.Clone(p.host)
	}
	s.counts[p]++
}

func (s *sites) ranked() []place {
	return slices.SortedFunc(maps.Keys(s.counts), func(a, b place) int {
		return cmp.Or(cmp.Compare(s.counts[b], s.counts[a]), cmp.Compare(a.host, b.host), cmp.Compare(a.scheme, b.scheme))
	})
}

// busiest returns the sites, most used first.
func (s *sites) busiest() []place {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.ranked()
}
