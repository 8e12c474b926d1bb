package metrics

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/httpcache"
)

func hitOn(path string) httpcache.Exchange {
	return httpcache.Exchange{Method: "GET", Key: "http://shop.example" + path, Status: 200, Tier: "memory"}
}

func TestHotURLsFindTheHeadOfALongTail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, zipf := New(Options{}), rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.1, 1, 1_000_000)
		for range 100 {
			for range 2000 {
				m.Served(hitOn(fmt.Sprint("/", zipf.Uint64())))
			}
			time.Sleep(time.Second)
		}
		list := m.Hot(1000).URLs
		for rank := range 200 {
			if url := hitOn(fmt.Sprint("/", rank)).Key; !slices.ContainsFunc(list, func(hot HotURL) bool { return hot.URL == url }) {
				t.Errorf("%s is not listed", url)
			}
		}
		if len(list) != 1000 || list[0].URL != hitOn("/0").Key || len(m.hotURLs.counts) > MaxHotURLs {
			t.Errorf("%d listed of %d, first %v", len(list), len(m.hotURLs.counts), list[0])
		}
	})
}

func TestLongHotURLsAreBoundedInBytes(t *testing.T) {
	counts := newURLCounts()
	for i := range 3000 {
		counts.record(new(hitOn(fmt.Sprint("/", i, strings.Repeat("a", 2000)))))
	}
	total := 0
	for url := range counts.counts {
		total += len(url)
	}
	if total > maxHotBytes || total < maxHotBytes/2 {
		t.Errorf("%d bytes are kept", total)
	}
}

func TestYesterdaysHotURLGivesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New(Options{})
		for range 400 {
			m.Served(hitOn("/old"))
		}
		time.Sleep(8 * hotHalfLife)
		m.Served(hitOn("/new"))
		m.Served(hitOn("/new"))
		if got, want := m.Hot(5).URLs, []HotURL{{hitOn("/new").Key, 2}, {hitOn("/old").Key, 1.56}}; !slices.Equal(got, want) {
			t.Errorf("got %v", got)
		}
	})
}
