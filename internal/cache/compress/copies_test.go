package compress

import (
	"bytes"
	"context"
	"strconv"
	"sync"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/store"
)

func newCopies(t *testing.T) *Copies {
	s, err := store.Open(store.Options{MemorySize: 64 << 20})
	if err != nil {
		t.Fatal(err)
	}
	c := NewCopies(s)
	t.Cleanup(func() { c.Close(); _ = s.Close() })
	return c
}

func (c *Copies) order(path string, size int) Order {
	response := store.Response{Key: "http://h/" + path, Status: 200, Body: bytes.Repeat([]byte("text"), size/4), Discard: 1 << 62}
	return Order{Parent: store.NewEntry(response, c.store.Stamp()), Choice: policy.Choice{To: policy.Gzip}}
}

func TestClientsShareOneCopy(t *testing.T) {
	c := newCopies(t)
	order := c.order("a", 100<<10)
	var made [16]*store.Entry
	var clients sync.WaitGroup
	for i := range made {
		clients.Go(func() { made[i], _ = c.Make(t.Context(), order) })
	}
	clients.Wait()
	for _, each := range made {
		if each == nil || each.ID() != made[0].ID() {
			t.Fatalf("copies %x and %x", made[0].ID(), each.ID())
		}
	}
}

func TestAFullQueueTurnsClientsAwayAtOnce(t *testing.T) {
	c := newCopies(t)
	c.awaited = queue{slots: make(chan struct{}, 1), limit: 2 * leastCost}
	c.awaited.slots <- struct{}{}
	gone, leave := context.WithCancel(t.Context())
	leave()
	queued := c.order("0", 1000)
	c.Make(gone, queued)
	c.Make(gone, c.order("1", 1000))
	for i := range 10 {
		if _, settled := c.Make(t.Context(), c.order("late"+strconv.Itoa(i), 1000)); settled {
			t.Error("an order was settled without a worker")
		}
	}
	<-c.awaited.slots
	c.running.Wait()
	if found, _ := c.Find(&queued); found == nil || c.store.Stats().MemoryEntries != 2 || c.awaited.backlog != 0 {
		t.Errorf("found %v among %d entries, with a backlog of %d", found, c.store.Stats().MemoryEntries, c.awaited.backlog)
	}
}

func TestACopyThatMemoryCannotKeepIsNotMadeForEachHit(t *testing.T) {
	for memorySize, want := range map[int64]int{0: 0, 1000: 1} {
		s, err := store.Open(store.Options{MemorySize: memorySize, DiskPath: t.TempDir()})
		if err != nil {
			t.Fatal(err)
		}
		c := NewCopies(s)
		t.Cleanup(func() { c.Close(); _ = s.Close() })
		order, copies := c.order("a", LargestAwaited), 0
		for range 3 {
			if made, _ := c.Make(t.Context(), order); made != nil {
				copies++
			}
		}
		order.Choice.Required = true
		if required, _ := c.Make(t.Context(), order); copies != want || required == nil {
			t.Errorf("with %d bytes of memory: %d copies, and one for a client that needs it: %v", memorySize, copies, required != nil)
		}
	}
}

func TestZstdKeepsToTheWindowThatBrowsersAllow(t *testing.T) {
	coded, err := encode(policy.Zstd, bytes.NewReader(make([]byte, largestZstdWindow+1)))
	var frame zstd.Header
	if err != nil || frame.Decode(coded) != nil || frame.SingleSegment || frame.WindowSize > largestZstdWindow {
		t.Errorf("%+v, %v", frame, err)
	}
}

func TestEachCodingDecodesWithinItsLimit(t *testing.T) {
	plain := bytes.Repeat([]byte("text"), 1000)
	for _, coding := range []policy.Coding{policy.Brotli, policy.Zstd, policy.Gzip} {
		coded, _ := encode(coding, bytes.NewReader(plain))
		if decoded, err := decode(coding, bytes.NewReader(coded), 4000); err != nil || !bytes.Equal(decoded, plain) {
			t.Errorf("%v: %d bytes, %v", coding, len(decoded), err)
		}
		if _, err := decode(coding, bytes.NewReader(coded), 3999); err == nil {
			t.Errorf("%v: no error past the limit", coding)
		}
		if _, err := decode(coding, bytes.NewReader(coded[:len(coded)-2]), 4000); err == nil {
			t.Errorf("%v: no error for a truncated body", coding)
		}
	}
}
