package metrics

import (
	"cmp"
	"maps"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/operate/urllist"
	"github.com/herdgate/herdgate/internal/text/mask"
)

const (
	// MaxHotURLs is the most URLs that are counted.
	MaxHotURLs = 10_000
	// maxHotBytes bounds their total length, and maxHotURLLength that of one.
	maxHotBytes, maxHotURLLength = 2 << 20, 2 << 10
	hotSamplesPerSecond          = 1000
	// hotHalfLife is the age at which a request counts half.
	hotHalfLife = time.Hour
)

// HotList is the URLs that are most worth warming.
type HotList struct {
	// URLs has the hottest first.
	URLs []HotURL `json:"urls"`
	// WithCredentials counts the URLs that were left out because the access log would mask a part of them.
	WithCredentials int `json:"with_credentials"`
	// OtherSpellings counts those left out because a warm-up spells URLs as a browser does, and so would store another key.
	OtherSpellings int `json:"other_spellings"`
}

// HotURL is a URL and an estimate of its requests, of which the older count less.
type HotURL struct {
	URL      string  `json:"url"`
	Requests float64 `json:"requests"`
}

// urlCounts counts a sample of the requests that had a shared response. It is apart from the cache, so a purge
// does not empty it. When it is full, the least requested quarter goes.
type urlCounts struct {
	thinning
	mutex  sync.Mutex
	counts map[string]*urlCount
	bytes  int
	// aged is when the counts were last reduced for their age.
	aged time.Time
}

type urlCount struct {
	url      string
	requests float64
}

func newURLCounts() *urlCounts {
	c := &urlCounts{counts: map[string]*urlCount{}, aged: time.Now()}
	c.start(hotSamplesPerSecond)
	return c
}

// warmable reports whether the response was shared and has a lifetime.
func warmable(e *httpcache.Exchange) bool {
	switch e.Result {
	case httpcache.ResultBypass, httpcache.ResultShed, httpcache.ResultError:
		return false
	case httpcache.ResultMiss:
		if reason := policy.Reason(e.Reason); reason != "" && reason != policy.ReasonPurged {
			return false
		}
	}
	return !e.AlwaysValidate && e.Status < http.StatusBadRequest && (e.Method == http.MethodGet || e.Method == http.MethodHead)
}

// record counts one sample, or drops it rather than make a request wait.
func (c *urlCounts) record(e *httpcache.Exchange) {
	if !warmable(e) || len(e.Key) > maxHotURLLength || !c.mutex.TryLock() {
		return
	}
	defer c.mutex.Unlock()
	now := time.Now()
	c.age(now)
	count := c.counts[e.Key]
	if count == nil {
		for len(c.counts) == MaxHotURLs || c.bytes+len(e.Key) > maxHotBytes {
			c.dropColdest()
		}
		count = &urlCount{url: strings.Clone(e.Key)}
		c.counts[count.url], c.bytes = count, c.bytes+len(count.url)
	}
	count.requests += c.sampled(now)
}

func (c *urlCounts) age(now time.Time) {
	if elapsed := now.Sub(c.aged); elapsed >= time.Minute {
		factor := math.Exp2(-elapsed.Seconds() / hotHalfLife.Seconds())
		for _, count := range c.counts {
			count.requests *= factor
		}
		c.aged = now
	}
}

func (c *urlCounts) dropColdest() {
	counts := slices.SortedFunc(maps.Values(c.counts), func(a, b *urlCount) int { return cmp.Compare(a.requests, b.requests) })
	for _, count := range counts[:len(counts)/4+1] {
		delete(c.counts, count.url)
		c.bytes -= len(count.url)
	}
}

// Hot returns up to limit URLs that a warm-up can request and store under the same key.
func (m *Metrics) Hot(limit int) HotList {
	list := HotList{URLs: []HotURL{}}
	for _, candidate := range m.hotURLs.ranked() {
		parsed, err := urllist.Parse(candidate.URL)
		switch {
		case len(list.URLs) == limit:
			return list
		case mask.Credentials(candidate.URL) != candidate.URL:
			list.WithCredentials++
		case err != nil || parsed.String() != candidate.URL:
			list.OtherSpellings++
		default:
			list.URLs = append(list.URLs, candidate)
		}
	}
	return list
}

// ranked returns the URLs, the hottest first.
func (c *urlCounts) ranked() (urls []HotURL) {
	now := time.Now()
	c.mutex.Lock()
	c.adapt(now) // when traffic has fallen off, no sample comes to do it
	c.age(now)
	for _, count := range c.counts {
		urls = append(urls, HotURL{URL: count.url, Requests: count.requests})
	}
	c.mutex.Unlock()
	slices.SortFunc(urls, func(a, b HotURL) int { return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(a.URL, b.URL)) })
	for i := range urls {
		urls[i].Requests = math.Round(urls[i].Requests*100) / 100
	}
	return urls
}
