package store

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/herdgate/herdgate/test/rig"
)

func variant(value any) http.Header { return http.Header{"Foo": {fmt.Sprint(value)}} }

func TestAHotVariantOutlastsColdOnes(t *testing.T) {
	url := rig.RedisURL(t)
	for name, memorySize := range map[string]int64{"hits in memory": 1 << 20, "hits in Redis": 0} {
		t.Run(name, func(t *testing.T) {
			s, key := open(t, memorySize, url), "http://h/"+name
			begin(t, s, key, "Foo", variant("hot"))("hot")
			for range 3 {
				expect(t, s, key, variant("hot"), "hot")
			}
			for i := range 100 {
				begin(t, s, key, "Foo", variant(i))("cold")
			}
			if entry, _ := s.Get(key, variant("hot")); entry == nil && memorySize > 0 {
				t.Error("memory dropped the hot variant")
			}
			other := open(t, 0, url)
			expect(t, other, key, variant("hot"), "hot")
			expect(t, other, key, variant(99), "cold")
			if _, inRedis := other.Variants(t.Context(), key); len(inRedis) != 64 {
				t.Errorf("Redis has %d variants, want 64", len(inRedis))
			}
		})
	}
}

func TestAdmitSaysWhetherMemoryHoldsTheEntry(t *testing.T) {
	s := open(t, 1<<20, "")
	entry := func(size int) *Entry {
		return NewEntry(response(s, "http://h/k", strings.Repeat("x", size), "", nil), s.Stamp())
	}
	older, newer := entry(1), entry(2)
	newer.Fetched++
	if first, again := s.Admit(newer), s.Admit(newer); !first || !again {
		t.Error("a stored entry is reported as refused")
	}
	if s.Admit(older) {
		t.Error("an entry that yields to a newer one is reported as stored")
	}
	if s.Admit(entry(2 << 20)) {
		t.Error("an entry larger than the tier is reported as stored")
	}
	expect(t, s, "http://h/k", nil, "")
}

func TestAHitAllocatesNothing(t *testing.T) {
	s, header := open(t, 1<<20, ""), http.Header{}
	begin(t, s, "http://h/k", "", header)("v")
	purge(t, s, Purge{Kind: PurgeTag, Value: "other"})
	if allocations := testing.AllocsPerRun(1000, func() {
		if entry, _ := s.Get("http://h/k", header); s.Check(entry).Touched {
			t.Fatal("touched")
		}
	}); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
