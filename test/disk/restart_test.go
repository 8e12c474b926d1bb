package disk

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func TestEverythingIsAHitAfterSIGTERM(t *testing.T) {
	t.Parallel()
	for _, lane := range []string{"--hit-lane=true", "--hit-lane=false"} {
		s := newSite(t, t.TempDir(), lane)
		sizes := []int{1, 1000, 100_000, large, 12 << 20}
		for _, size := range sizes {
			s.get(pathOf(size, 0), "stored")
		}
		s.restart()
		for _, size := range sizes {
			s.get(pathOf(size, 0), "detail=disk")
		}
		s.get(pathOf(1000, 0), "detail=memory")
		if hits := s.metric("store_hits_total", "tier", "disk"); hits != float64(len(sizes)) || s.calls.Load() != int64(len(sizes)) {
			t.Errorf("%v disk hits and %d origin calls", hits, s.calls.Load())
		}
	}
}

func TestALargeBodyOnDiskIsCutToARangeAndRevalidated(t *testing.T) {
	t.Parallel()
	s, path := newSite(t, t.TempDir(), "--memory-size", "0"), pathOf(large, 0)
	s.get(path, "stored")
	s.restart()
	if _, body, err := s.send(http.MethodGet, s.URL+path, "Range", "bytes=300000-300099"); err != nil || body != page(path, 0)[300_000:300_100] {
		t.Errorf("the range is %q: %v", body, err)
	}
	s.get(path, "fwd-status=304", "Cache-Control", "no-cache")
	s.restart()
	s.get(path, "detail=disk")
}

func TestAnObjectPastTheLargestSizeSurvivesInSlices(t *testing.T) {
	t.Parallel()
	s, path := newSite(t, t.TempDir(), "--max-object-size", "2MiB"), pathOf(5<<20, 0)
	s.get(path, "")
	calls := s.calls.Load()
	s.restart()
	if s.get(path, "detail=disk"); s.calls.Load() != calls {
		t.Error("the origin was asked again")
	}
}

func TestAPurgeOfASlicedObjectHoldsAcrossAKill(t *testing.T) {
	t.Parallel()
	s, path := newSite(t, t.TempDir(), "--max-object-size", "2MiB"), pathOf(3<<20, 0)
	s.get(path, "")
	s.restart()
	if !s.write(path) {
		t.Fatal("the write failed")
	}
	s.Kill()
	s.restart()
	s.get(path, "fwd=uri-miss")
}

func TestAPurgeMadeWhileAReplicaWasDownHolds(t *testing.T) {
	t.Parallel()
	redis := rig.TestRedis(t)
	flags := []string{"--redis-url", redis.URL, "--public-host", "h"}
	s, purged, kept := newSite(t, t.TempDir(), flags...), pathOf(1000, 0), pathOf(1000, 1)
	s.get(purged, "stored")
	s.get(kept, "stored")
	if err := s.Stop(); err != nil {
		t.Fatal(err)
	}
	other := rig.TestProxy(t, append(flags, "--origin", s.origin)...)
	s.version(purged).Add(1)
	if response, body, err := s.send(http.MethodPost, other.AdminURL+"/purge?url="+purged); err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("the purge got %q: %v", body, err)
	}
	s.restart()
	s.get(purged, "fwd=uri-miss")
	s.get(kept, "detail=disk")
}

func TestAnEntryIsAHitAfterAKillTwoSecondsLater(t *testing.T) {
	t.Parallel()
	s := newSite(t, t.TempDir())
	s.get(pathOf(1000, 0), "stored")
	s.get(pathOf(large, 0), "stored")
	time.Sleep(2 * time.Second) // the promise under test
	s.Kill()
	s.restart()
	s.get(pathOf(1000, 0), "detail=disk")
	s.get(pathOf(large, 0), "detail=disk")
}

// Each client purges or replaces its own pages, and notes which of them herdgate has acknowledged.
func TestAKillAtAnyMomentBringsNoOldVersionBack(t *testing.T) {
	t.Parallel()
	s, random := newSite(t, t.TempDir(), "--memory-size", "0", "--disk-size", "8MiB"), rand.New(rand.NewPCG(13, 2))
	hits := 0.0
	for round := range 6 {
		var clients sync.WaitGroup
		var acknowledged sync.Map
		var steps atomic.Int64
		enough, killAt := make(chan struct{}), int64(40+random.IntN(100))
		for client := range 4 {
			clients.Go(func() {
				choices := rand.New(rand.NewPCG(uint64(round), uint64(client)))
				for {
					path := pathOf([]int{500, 500, 20_000, 200_000}[choices.IntN(4)], client*10+choices.IntN(4))
					acknowledged.Delete(path)
					if choices.IntN(2) == 0 {
						if !s.write(path) {
							return
						}
					} else {
						want := page(path, s.version(path).Add(1))
						if _, body, err := s.send(http.MethodGet, s.URL+path, "Cache-Control", "no-cache"); err != nil || body != want {
							return
						}
					}
					if acknowledged.Store(path, true); steps.Add(1) == killAt {
						close(enough)
					}
				}
			})
		}
		select {
		case <-enough:
		case <-time.After(30 * time.Second):
			t.Error("the clients failed before the kill")
		}
		s.Kill()
		clients.Wait()
		s.restart()
		for path := range acknowledged.Range {
			s.get(path.(string), "")
		}
		hits += s.metric("store_hits_total", "tier", "disk")
	}
	if hits == 0 {
		t.Error("nothing survived any kill")
	}
}

func TestAFlippedByteAndATornFileAreMisses(t *testing.T) {
	t.Parallel()
	s := newSite(t, t.TempDir())
	flipped, whole, torn := []string{pathOf(1000, 1), pathOf(large, 1)}, pathOf(1000, 2), pathOf(1000, 3)
	for _, path := range append(flipped, whole, torn) {
		s.get(path, "stored")
	}
	if err := s.Stop(); err != nil {
		t.Fatal(err)
	}
	file := filepath.Join(s.path, "herdgate-cache", "00000001.segment")
	data, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range flipped {
		data[strings.LastIndex(string(data), path+" 0\n")] ^= 4
	}
	if err := os.WriteFile(file, data[:len(data)-10], 0o600); err != nil {
		t.Fatal(err)
	}
	s.restart()
	for _, path := range append(flipped, torn) {
		s.get(path, "fwd=uri-miss")
	}
	s.get(whole, "detail=disk")
	if counted, logged := s.metric("disk_errors_total", "kind", "damaged"), strings.Count(s.Output(), "is damaged;"); counted != 3 || logged != 1 {
		t.Errorf("counted %v times and logged %d times", counted, logged)
	}
}

func TestAChangedOriginUnderOneNamespaceIsAskedAnew(t *testing.T) {
	t.Parallel()
	path, flags := t.TempDir(), []string{"--namespace", "one", "--public-host", "h"}
	for range 2 {
		s := newSite(t, path, flags...)
		s.get(pathOf(1000, 0), "fwd=uri-miss")
		if err := s.Stop(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestASecondProcessOnThePathExitsWith2(t *testing.T) {
	t.Parallel()
	s := newSite(t, t.TempDir())
	second, err := rig.Start(rig.Binary(t, "."), []string{"--origin", s.origin, "--disk-path", s.path, "--listen", "127.0.0.1:0", "--admin-listen", "off"}, nil)
	if err != nil {
		t.Fatal(err)
	}
	rig.Own(t, second)
	if exit, _ := errors.AsType[*exec.ExitError](second.Wait()); exit == nil || exit.ExitCode() != 2 || !strings.Contains(second.Output(), "DISK_PATH: another process") {
		t.Errorf("%v: %s", exit, second.Output())
	}
}
