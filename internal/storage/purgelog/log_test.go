package purgelog

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

// entry is as much of a stored response as the log looks at.
type entry struct {
	Key, Tags string
	position  Position
	state     State
}

func newEntry(key, tags string, position Position) *entry {
	e := &entry{Key: key, Tags: tags, position: position}
	e.state.Start(position.Tick)
	return e
}

func (l *Log) check(e *entry) Verdict { return l.Check(&e.state, e.Key, e.Tags, 1) }

// The model keeps every purge for ever. The log forgets, and may then doubt an entry, but must never clear a purged one.
func TestLogAgainstAListOfAllPurges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		capacity := rapid.SampledFrom([]int{3, 1000}).Draw(t, "capacity")
		l := New(capacity)
		l.Resume(1, 0)
		type modelled struct {
			entry      *entry
			hard, soft bool
		}
		var entries []*modelled
		host, path, tag := rapid.SampledFrom([]string{"a", "b"}), rapid.StringMatching(`/[xy]{0,2}`), rapid.SampledFrom([]string{"s", "t", "/x"})
		t.Repeat(map[string]func(*rapid.T){
			"fetch": func(t *rapid.T) {
				key := "http://" + host.Draw(t, "host") + path.Draw(t, "path")
				entries = append(entries, &modelled{entry: newEntry(key, tag.Draw(t, "tag")+"\nu", l.Head())})
			},
			"purge": func(t *rapid.T) {
				c := Purge{Selector: Selector(rapid.IntRange(0, 3).Draw(t, "selector")), SoftAt: int64(rapid.IntRange(0, 1).Draw(t, "soft"))}
				switch c.Selector {
				case ByTag:
					c.Value = tag.Draw(t, "tag")
				case ByURL, ByPrefix:
					c.Value = rapid.SampledFrom([]string{"", "a"}).Draw(t, "host") + path.Draw(t, "path")
				}
				l.Apply(c, true)
				for _, m := range entries {
					url := strings.TrimPrefix(m.entry.Key, "http://")
					if strings.HasPrefix(c.Value, "/") {
						url = url[1:]
					}
					if c.Selector == ByAll || c.Selector == ByURL && url == c.Value || c.Selector == ByPrefix && strings.HasPrefix(url, c.Value) ||
						c.Selector == ByTag && slices.Contains(strings.Split(m.entry.Tags, "\n"), c.Value) {
						m.hard, m.soft = m.hard || c.SoftAt == 0, m.soft || c.SoftAt != 0
					}
				}
			},
			"check": func(t *rapid.T) {
				for _, m := range entries {
					// The same entry, as a replica would read it from Redis now.
					stamp := m.entry.position
					stamp.Tick = l.TickOf(stamp)
					for _, entry := range []*entry{m.entry, newEntry(m.entry.Key, m.entry.Tags, stamp)} {
						got := l.check(entry)
						if got.Unverified && capacity == 3 {
							continue
						}
						if got.Unverified || got.Purged != m.hard || !m.hard && (got.SoftAt == 1) != m.soft {
							t.Fatalf("%s stands %+v; hard %v, soft %v", entry.Key, got, m.hard, m.soft)
						}
					}
				}
			},
		})
	})
}

func TestRepeatedPurgesOfOneURLCastNoDoubt(t *testing.T) {
	l := New(4)
	entry := newEntry("http://a/kept", "", l.Head())
	for range 100 {
		l.Apply(Purge{Selector: ByURL, Value: "/beacon"}, false)
	}
	if standing := l.check(entry); standing != (Verdict{}) {
		t.Errorf("stands %+v", standing)
	}
}

func TestALaterSoftPurgeDoesNotReopenTheStaleWindows(t *testing.T) {
	l := New(10)
	var entries []*entry
	for at := range int64(4) {
		entries = append(entries, newEntry("http://a/x", "", l.Head()))
		l.Apply(Purge{Selector: ByURL, Value: "/x", SoftAt: at + 1}, false)
	}
	// An entry that three purges have passed unread counts from the first of all.
	for i, want := range []int64{1, 1, 3, 4} {
		if got := l.check(entries[i]).SoftAt; got != want {
			t.Errorf("entry %d expires at %d, want %d", i, got, want)
		}
	}
}

func TestPurgeFindsAURLHoweverItIsEscaped(t *testing.T) {
	for _, key := range []string{"http://a/caf%c3%a9", "https://a/caf%C3%A9", "http://a/café"} {
		l := New(4)
		entry := newEntry(key, "", l.Head())
		if l.Apply(Purge{Selector: ByURL, Value: "a/caf%C3%A9"}, false); !l.check(entry).Purged {
			t.Errorf("%s survives", key)
		}
	}
}

// BenchmarkCheckAfterPurge is the slow path of a hit: the first after a purge of something else.
func BenchmarkCheckAfterPurge(b *testing.B) {
	for _, purges := range []int{100, 100_000} {
		b.Run(fmt.Sprint(purges), func(b *testing.B) {
			l := New(Capacity)
			entry := newEntry("https://shop.example/product/1?size=m", "category-1\nproduct-1", l.Head())
			for i := range purges {
				l.Apply(Purge{Selector: Selector(i % 3), Value: fmt.Sprint("/other/", i)}, false)
			}
			for b.Loop() {
				entry.state.Start(1)
				l.check(entry)
			}
		})
	}
}
