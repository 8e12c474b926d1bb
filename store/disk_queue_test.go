package store

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/herdgate/herdgate/internal/storage/disk"
	"github.com/herdgate/herdgate/internal/storage/object"
)

// stallDisk keeps the disk's writer from taking further writes until resume is called.
func (r *replica) stallDisk() (resume func()) {
	stream := r.Budget().NewStream()
	completing, resumed := make(chan struct{}), make(chan struct{})
	// The writer cannot read the last bytes of this body until Complete's function returns.
	go stream.Complete([]byte("body"), func(object.Body) {
		r.disk.Put(disk.Record{ID: 1, Key: "stall", Body: stream.Body()}, nil)
		close(completing)
		<-resumed
	})
	<-completing
	return func() { close(resumed) }
}

func TestASlowDiskHoldsFewBodiesThatMemoryHasEvicted(t *testing.T) {
	const objects, inMemory, size = 20, 4, 240 << 10
	for status, wantEvicted := range map[uint16]int64{http.StatusOK: 2, http.StatusPartialContent: objects - inMemory} {
		r := newReplica(t, Options{MemorySize: 1 << 20})
		resume := r.stallDisk()
		for i := range objects {
			stored := response(r.Store, fmt.Sprint("http://h/", i), "", "", nil)
			stored.Status = status
			r.Keep(NewEntryWithBody(stored, r.Budget().Copy(make([]byte, size)), r.Stamp()))
		}
		held := r.Budget().Used()
		resume()
		r.disk.Seal()
		if held != wantEvicted*size {
			t.Errorf("status %d: the queue held %d bytes outside the memory tier, want %d", status, held, wantEvicted*size)
		}
		if stats := r.Stats(); stats.DiskEntries != 1+inMemory+wantEvicted || int64(stats.DiskSkipped) != objects-inMemory-wantEvicted {
			t.Errorf("status %d: %d entries are on disk, and %d were skipped", status, stats.DiskEntries, stats.DiskSkipped)
		}
	}
}
