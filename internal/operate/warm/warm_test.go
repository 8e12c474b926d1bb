package warm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/internal/operate/urllist"
)

// harness runs a Warmer on the fake clock of a synctest bubble.
type harness struct {
	*Warmer
	t        *testing.T
	failures atomic.Int64
	// answer stands for the cache, and sitemap for the origin's child sitemaps.
	answer  func(ctx context.Context, url string) (time.Duration, error)
	sitemap func(target string) (string, error)

	mutex sync.Mutex
	calls map[string][]string // URL to the Accept-Encoding of each call
	log   strings.Builder
}

func (h *harness) start(t *testing.T, list string) *harness {
	h.t, h.calls = t, map[string][]string{}
	h.Warmer = New(Options{
		File: filepath.Join(t.TempDir(), "urls.txt"),
		Fetch: func(ctx context.Context, url string, header http.Header) (time.Duration, error) {
			if header.Get("Accept") != "*/*" {
				return longestInterval, nil // found stored, as nothing here varies on Accept
			}
			h.mutex.Lock()
			h.calls[url] = append(h.calls[url], header.Get("Accept-Encoding"))
			h.mutex.Unlock()
			return h.answer(ctx, url)
		},
		Open: func(_ context.Context, sitemap urllist.URL) (io.ReadCloser, error) {
			content, err := h.sitemap(sitemap.Target)
			return io.NopCloser(strings.NewReader(content)), err
		},
		Failed: func() { h.failures.Add(1) },
		Logger: slog.New(slog.NewTextHandler(&h.log, nil)),
	})
	h.write(list)
	go h.Run(t.Context())
	return h
}

func (h *harness) write(list string) {
	if err := os.WriteFile(h.options.File, []byte(list), 0o600); err != nil {
		h.t.Fatal(err)
	}
}

// wantRounds advances the clock and checks how often each URL was warmed meanwhile.
func (h *harness) wantRounds(during time.Duration, want string) {
	h.t.Helper()
	time.Sleep(during)
	synctest.Wait()
	h.mutex.Lock()
	defer h.mutex.Unlock()
	rounds := map[string]int{}
	for url, encodings := range h.calls {
		rounds[url] = len(slices.DeleteFunc(encodings, func(encoding string) bool { return encoding != "" }))
	}
	clear(h.calls)
	if got := fmt.Sprint(rounds); got != want {
		h.t.Fatalf("got %s, want %s", got, want)
	}
}

func every(interval time.Duration) func(context.Context, string) (time.Duration, error) {
	return func(context.Context, string) (time.Duration, error) { return interval, nil }
}

func numbered(format string, count int) string {
	var list strings.Builder
	for i := range count {
		fmt.Fprintf(&list, format+"\n", i)
	}
	return list.String()
}

func TestReadyOnceEveryVariantIsFetched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		h := (&harness{answer: func(context.Context, string) (time.Duration, error) {
			time.Sleep(time.Second)
			return time.Minute, nil
		}}).start(t, "/a\nhttps://shop.example/b\nnonsense\n")
		<-h.Ready()
		want := []string{"", "gzip, deflate, br, zstd", "gzip, deflate"}
		if !slices.Equal(h.calls["/a"], want) || !slices.Equal(h.calls["https://shop.example/b"], want) {
			t.Errorf("got %q", h.calls)
		}
		if took := time.Since(began); took != 3*time.Second {
			t.Errorf("ready after %v, want URLs side by side and variants in turn", took)
		}
		if h.failures.Load() != 1 || !strings.Contains(h.log.String(), "line 3") {
			t.Errorf("%d failures, log:\n%s", h.failures.Load(), &h.log)
		}
	})
}

func TestEachURLIsRefreshedOnItsOwnSchedule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lifetimes := map[string]time.Duration{"/short": 10 * time.Second, "/long": 24 * time.Hour, "/none": 0}
		h := (&harness{answer: func(_ context.Context, url string) (time.Duration, error) { return lifetimes[url], nil }}).
			start(t, "/short\n/long\n/none")
		h.wantRounds(5*time.Minute, "map[/long:2 /none:6001 /short:31]")
	})
}

func TestSilentOriginCannotHoldReadiness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		h := (&harness{answer: func(ctx context.Context, _ string) (time.Duration, error) {
			<-ctx.Done()
			return 0, ctx.Err()
		}}).start(t, numbered("/%d", 100))
		<-h.Ready()
		if took := time.Since(began); took != startLimit {
			t.Errorf("ready after %v", took)
		}
		h.wantRounds(0, "map[/0:1 /1:1 /2:1 /3:1 /4:1 /5:1 /6:1 /7:1]")
	})
}

func TestFailingURLBacksOffAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recovery := time.Now().Add(20 * time.Second)
		h := (&harness{answer: func(context.Context, string) (time.Duration, error) {
			if time.Now().Before(recovery) {
				return 0, errors.New("down")
			}
			return 10 * time.Second, nil
		}}).start(t, "/a")
		<-h.Ready()
		h.wantRounds(30*time.Second, "map[/a:5]") // at 0, 1, 3, 7 and 15
		h.wantRounds(21*time.Second, "map[/a:3]") // at 31, 41 and 51
		if got := h.failures.Load(); got != 5 {
			t.Errorf("%d failures, want 5", got)
		}
	})
}

func TestManyFailingURLsNeitherFloodNorStarve(t *testing.T) {
	const count = 20_000
	synctest.Test(t, func(t *testing.T) {
		h := (&harness{answer: func(_ context.Context, url string) (time.Duration, error) {
			if url == "/good" {
				return time.Second, nil
			}
			return 0, errors.New("down")
		}}).start(t, "/good\n"+numbered("/%d", count))
		time.Sleep(10 * time.Second)
		synctest.Wait()
		if retries := h.failures.Load() - count; retries < 100 || retries > 200 {
			t.Errorf("%d retries in 10 s, want about 20 a second", retries)
		}
		if calls := len(h.calls["/good"]); calls != 11*3 {
			t.Errorf("the good URL got %d calls, want 33", calls)
		}
		if lines := strings.Count(h.log.String(), "cannot warm"); lines != loggedFailures {
			t.Errorf("%d failures logged", lines)
		}
	})
}

func TestReloadSwapsTheListUnlessItIsUnreadable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := (&harness{answer: every(10 * time.Second)}).start(t, "/old\n/both")
		h.wantRounds(0, "map[/both:1 /old:1]")
		h.write("/both\n/new")
		h.Reload()
		h.wantRounds(10*time.Second, "map[/both:2 /new:2]")
		for _, broken := range []string{"<urlset><url><loc>/cut", "www.example.com/a"} {
			before := h.failures.Load()
			h.write(broken)
			h.Reload()
			h.wantRounds(10*time.Second, "map[/both:1 /new:1]")
			if h.failures.Load() == before {
				t.Errorf("%q was not counted as a failure", broken)
			}
		}
		h.write("# nothing for now")
		h.Reload()
		h.wantRounds(time.Minute, "map[]")
	})
}

func TestReloadDuringAFetchNeitherRepeatsNorKeepsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		h := (&harness{answer: func(context.Context, string) (time.Duration, error) {
			<-release
			return 10 * time.Second, nil
		}}).start(t, "/old\n/both")
		h.wantRounds(0, "map[/both:1 /old:1]")
		h.write("/both")
		h.Reload()
		h.wantRounds(0, "map[]")
		close(release)
		h.wantRounds(10*time.Second, "map[/both:1 /old:0]")
		select {
		case <-h.Ready():
		default:
			t.Error("not ready")
		}
	})
}

func TestMissingSitemapKeepsItsURLsAndIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var second atomic.Pointer[string]
		second.Store(new("/b"))
		h := (&harness{answer: every(time.Minute), sitemap: func(target string) (string, error) {
			if target == "/1.txt" {
				return "/a", nil
			}
			if content := second.Load(); content != nil {
				return *content, nil
			}
			return "", errors.New("down")
		}}).start(t, "<sitemapindex><sitemap><loc>/1.txt</loc></sitemap><sitemap><loc>/2.txt</loc></sitemap></sitemapindex>")
		h.wantRounds(0, "map[/a:1 /b:1]")
		second.Store(nil)
		h.Reload()
		h.wantRounds(time.Minute, "map[/a:1 /b:1]")
		second.Store(new("/c"))
		h.wantRounds(time.Minute, "map[/a:1 /c:1]")
	})
}
