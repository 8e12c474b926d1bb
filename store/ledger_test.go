package store

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

// The model keeps every purge for ever. The ledger forgets, and may then doubt an entry, but must never clear a purged one.
func TestLedgerAgainstAListOfAllPurges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		capacity := rapid.SampledFrom([]int{3, 1000}).Draw(t, "capacity")
		l := newLedger(capacity)
		l.resume(1, 0)
		type modelled struct {
			entry      *Entry
			hard, soft bool
		}
		var entries []*modelled
		host, path, tag := rapid.SampledFrom([]string{"a", "b"}), rapid.StringMatching(`/[xy]{0,2}`), rapid.SampledFrom([]string{"s", "t", "/x"})
		t.Repeat(map[string]func(*rapid.T){
			"fetch": func(t *rapid.T) {
				response := Response{Key: "http://" + host.Draw(t, "host") + path.Draw(t, "path"), Tags: tag.Draw(t, "tag") + "\nu", Expires: 100}
				entries = append(entries, &modelled{entry: NewEntry(response, *l.head.Load())})
			},
			"purge": func(t *rapid.T) {
				c := change{selector: selector(rapid.IntRange(0, 3).Draw(t, "selector")), softAt: Instant(rapid.IntRange(0, 1).Draw(t, "soft"))}
				switch c.selector {
				case byTag:
					c.value = tag.Draw(t, "tag")
				case byURL, byPrefix:
					c.value = rapid.SampledFrom([]string{"", "a"}).Draw(t, "host") + path.Draw(t, "path")
				}
				l.apply(c, true)
				for _, m := range entries {
					url := strings.TrimPrefix(m.entry.Key, "http://")
					if strings.HasPrefix(c.value, "/") {
						url = url[1:]
					}
					if c.selector == byAll || c.selector == byURL && url == c.value || c.selector == byPrefix && strings.HasPrefix(url, c.value) ||
						c.selector == byTag && slices.Contains(strings.Split(m.entry.Tags, "\n"), c.value) {
						m.hard, m.soft = m.hard || c.softAt == 0, m.soft || c.softAt != 0
					}
				}
			},
			"check": func(t *rapid.T) {
				for _, m := range entries {
					// The same entry, as a replica would read it from Redis now.
					stamp := m.entry.stamp
					stamp.tick = l.tickOf(stamp)
					for _, entry := range []*Entry{m.entry, NewEntry(m.entry.Response, stamp)} {
						got := l.check(entry)
						if got.Unverified && capacity == 3 {
							continue
						}
						if got.Unverified || got.Purged != m.hard || !m.hard && (got.Expires == 1) != m.soft {
							t.Fatalf("%s stands %+v; hard %v, soft %v", entry.Key, got, m.hard, m.soft)
						}
					}
				}
			},
		})
	})
}

func TestRepeatedPurgesOfOneURLCastNoDoubt(t *testing.T) {
	l := newLedger(4)
	entry := NewEntry(Response{Key: "http://a/kept"}, *l.head.Load())
	for range 100 {
		l.apply(change{selector: byURL, value: "/beacon"}, false)
	}
	if standing := l.check(entry); standing.Touched {
		t.Errorf("stands %+v", standing)
	}
}

func TestALaterSoftPurgeDoesNotReopenTheStaleWindows(t *testing.T) {
	l := newLedger(10)
	var entries []*Entry
	for at := range Instant(4) {
		entries = append(entries, NewEntry(Response{Key: "http://a/x", Expires: 100}, *l.head.Load()))
		l.apply(change{selector: byURL, value: "/x", softAt: at + 1}, false)
	}
	// An entry that three purges have passed unread counts from the first of all.
	for i, want := range []Instant{1, 1, 3, 4} {
		if got := l.check(entries[i]).Expires; got != want {
			t.Errorf("entry %d expires at %d, want %d", i, got, want)
		}
	}
}

func TestPurgeFindsAURLHoweverItIsEscaped(t *testing.T) {
	for _, key := range []string{"http://a/caf%c3%a9", "https://a/caf%C3%A9", "http://a/café"} {
		l := newLedger(4)
		entry := NewEntry(Response{Key: key}, *l.head.Load())
		if l.apply(change{selector: byURL, value: "a/caf%C3%A9"}, false); !l.check(entry).Purged {
			t.Errorf("%s survives", key)
		}
	}
}

// BenchmarkCheckAfterPurge is the slow path of a hit: the first after a purge of something else.
func BenchmarkCheckAfterPurge(b *testing.B) {
	for _, purges := range []int{100, 100_000} {
		b.Run(fmt.Sprint(purges), func(b *testing.B) {
			l := newLedger(ledgerSize)
			entry := NewEntry(sample, *l.head.Load())
			for i := range purges {
				l.apply(change{selector: selector(i % 3), value: fmt.Sprint("/other/", i)}, false)
			}
			for b.Loop() {
				entry.checked.Store(1)
				l.check(entry)
			}
		})
	}
}
