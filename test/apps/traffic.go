package apps

import (
	"net/http"
	"sync"
	"testing"
)

// Browse has 100 new visitors read one page each, ten for each of the ten pages, and returns the number of hits.
func (s *Site) Browse(t testing.TB) (hits int) {
	t.Helper()
	for view := range 100 {
		n := view % len(s.Pages)
		if s.Visitor(t).Get(s.Pages[n]).Shows(PageText(n)).Hit() {
			hits++
		}
	}
	return hits
}

// Together has visitors open a target at the same moment, and returns each one's page.
func Together(t testing.TB, target string, visitors []*Visitor) []*Page {
	t.Helper()
	pages, failures := make([]*Page, len(visitors)), make([]error, len(visitors))
	start := make(chan struct{})
	var running sync.WaitGroup
	for i, visitor := range visitors {
		running.Go(func() {
			<-start
			pages[i], failures[i] = visitor.exchange(http.MethodGet, target, "", "")
		})
	}
	close(start)
	running.Wait()
	for _, err := range failures {
		must(t, err)
	}
	return pages
}
