package warm

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/operate/urllist"
)

func TestListTakesLittleMoreMemoryThanItsText(t *testing.T) {
	const count, allowance = 50_000, 80
	text := numbered("https://shop.example/product/%d", count)
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	list, err := urllist.Read(t.Context(), "urls", strings.NewReader(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	var s schedule
	s.load(list.URLs, false, time.Now())
	runtime.GC()
	runtime.ReadMemStats(&after)
	runtime.KeepAlive(text)
	if extra := (int(after.HeapAlloc-before.HeapAlloc) - len(text)) / count; len(s.healthy) != count || extra > allowance {
		t.Errorf("%d URLs take %d bytes each beyond their text", len(s.healthy), extra)
	}
}
