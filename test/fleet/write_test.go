package fleet

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func TestWriteIsReadBackOnEveryReplica(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, f *fleet) {
		path := f.origin.newPath()
		wantVersion(t, 1, f.readEverywhere(path)...)
		confirmations := 0
		rig.Eventually(t, "30 confirmed writes", func() bool {
			written, confirmed := f.write(f.replicas[confirmations%len(f.replicas)], path)
			must(t, written.err)
			if confirmed {
				confirmations++
				wantVersion(t, written.version, f.startHerd(path, len(f.replicas), f.replicas...).wait()...)
			}
			return confirmations == 30
		})
	})
}

func TestWriteThroughRefillsBeforeItAnswers(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 3, "--write-mode", "through")
	f.counting(func(path string) error {
		wantVersion(t, 1, f.readEverywhere(path)...)
		if written, confirmed := f.write(f.replicas[0], path); !confirmed {
			return fmt.Errorf("the write got %v", written)
		}
		if err := f.origin.wantCalls(path, 2); err != nil {
			return fmt.Errorf("when the write was answered: %w", err)
		}
		wantVersion(t, 2, f.readEverywhere(path)...)
		return f.origin.wantCalls(path, 2)
	})
}

func TestConcurrentWritersConvergeOnTheLastVersion(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 3, "--write-mode", "through")
	for range 8 {
		path := f.origin.newPath()
		// Uneven latencies make answers and refills overtake each other.
		f.origin.behave(path, behaviour{spread: 40 * time.Millisecond})
		unconfirmed := f.unconfirmed.Load()
		var writers sync.WaitGroup
		for index := range 9 {
			writers.Go(func() {
				for range 2 {
					if written, _ := f.write(f.replicas[index%len(f.replicas)], path); written.err != nil {
						t.Error(written.err)
					}
				}
			})
		}
		writers.Wait()
		if f.unconfirmed.Load() > unconfirmed {
			f.awaitVersion(t, path, f.origin.version(path))
		}
		wantVersion(t, f.origin.version(path), f.readEverywhere(path)...)
	}
}

func TestPutEntryServesTheWholeFleet(t *testing.T) {
	t.Parallel()
	eachShape(t, func(t *testing.T, f *fleet) {
		const putVersion = 77
		for _, overFetch := range []bool{false, true} {
			f.counting(func(path string) error {
				fetch := f.origin.hold(path, 1)
				defer fetch.open()
				early := f.startHerd(path, 1, f.replicas[0])
				fetch.await(t)
				if !overFetch {
					fetch.open()
					wantVersion(t, 1, f.readEverywhere(path)...)
				}
				f.origin.change(path) // so version 1 can only be the replaced copy, and never a new fetch
				answer := f.receiptOf(f.send(t.Context(), http.MethodPut, f.last().AdminURL+"/entries?url="+path, bodyOf(path, putVersion, ""),
					"Content-Type", "text/x-put", "Cache-Control", "max-age=600", "Surrogate-Key", shelfOf(path)))
				if want := (receipt{http.StatusOK, len(f.replicas), len(f.replicas)}); answer != want {
					return fmt.Errorf("the PUT answered %+v, want %+v", answer, want)
				}
				fetch.open()
				must(t, early.wait()[0].err)
				for index, r := range f.readEverywhere(path) {
					if r.err != nil || r.version == 1 {
						t.Fatalf("after a confirmed PUT, replica %d gave %v", index, r)
					}
					if r.version != putVersion || r.header.Get("Content-Type") != "text/x-put" {
						return fmt.Errorf("replica %d gave %v as %q (a fetch was under way: %t)", index, r, r.header.Get("Content-Type"), overFetch)
					}
					if variants := f.variants(f.replicas[index], path); len(variants) != 1 || variants[0].State != "fresh" {
						return fmt.Errorf("replica %d lists %+v, want one fresh variant", index, variants)
					}
				}
				f.confirmPurge(t, f.replicas[0], purge{kind: "tag"}, path)
				wantVersion(t, 2, f.readEverywhere(path)...)
				return f.origin.wantCalls(path, 2)
			})
		}
	})
}
