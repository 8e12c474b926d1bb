package memory

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/keying"
)

// pausedFields stops a Get after it has found its record and before it has copied it.
type pausedFields struct{ pause func() }

func (f pausedFields) Values(string) []string {
	f.pause()
	return nil
}

func TestASegmentIsNotReusedUnderAReader(t *testing.T) {
	tier, variant := newTier(t, 1<<20), keying.Variant("Foo", http.Header{})
	tier.Put(&entry{key: "alice", vary: "Foo", variant: variant, body: "for alice"}, never)
	reused := make(chan struct{})
	got, _ := tier.Get("alice", pausedFields{func() {
		go func() {
			defer close(reused)
			tier.Remove("alice", always) // which empties the segment, so the next entry takes the same bytes
			tier.Put(&entry{key: "carol", vary: "Foo", variant: variant, body: "for carol"}, never)
		}()
		select {
		case <-reused:
		case <-time.After(100 * time.Millisecond): // the writer is waiting for this reader, as it must
		}
	}})
	<-reused
	if got == nil || got.key != "alice" || got.body != "for alice" {
		t.Errorf("alice got %+v", got)
	}
}

func TestEntriesStayWholeWhileSegmentsAreReused(t *testing.T) {
	const keys = 600
	tier := newTier(t, 1<<20)
	bodyOf := func(key int) string { return strings.Repeat(fmt.Sprintf("%4d", key), 200+2*key) }
	var readers sync.WaitGroup
	var done atomic.Bool
	var hits atomic.Int64
	for seed := range uint64(3) {
		readers.Go(func() {
			random, held := rand.New(rand.NewPCG(seed, 0)), map[int]*entry{}
			for !done.Load() {
				key := random.IntN(keys)
				earlier := held[key]
				if held[key] = get(tier, fmt.Sprint(key)); held[key] != nil {
					hits.Add(1)
				}
				for _, e := range []*entry{earlier, held[key]} {
					if e != nil && (e.key != fmt.Sprint(key) || e.body != bodyOf(key)) {
						t.Errorf("key %d has the entry of %q: %.20q", key, e.key, e.body)
						return
					}
				}
			}
		})
	}
	random := rand.New(rand.NewPCG(3, 0))
	for i := 0; (i < 5000 || hits.Load() < 1000) && !t.Failed(); i++ {
		key := random.IntN(keys)
		tier.Put(&entry{key: fmt.Sprint(key), body: bodyOf(key)}, never)
	}
	done.Store(true)
	readers.Wait()
}
