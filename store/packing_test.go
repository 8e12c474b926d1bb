package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/herdgate/herdgate/internal/storage/memory"
	"github.com/herdgate/herdgate/internal/storage/purgelog"
)

func TestEveryFieldSurvivesPacking(t *testing.T) {
	if fields := reflect.TypeFor[Entry]().NumField(); fields != 6 {
		t.Fatalf("Entry has %d fields: pack must keep a new one, or report false for an entry that uses it", fields)
	}
	random := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		number := func() uint64 { return []uint64{0, 1 << 63, math.MaxUint64, random.Uint64()}[random.IntN(4)] }
		e := &Entry{id: number(), stamp: Stamp{number(), number(), number()}}
		e.purges.Restore(purgelog.Saved{Checked: number(), SoftAt: int64(number()), Deadline: int64(number())})
		for description, field := range reflect.ValueOf(&e.Response).Elem().Fields() {
			switch text := strings.Repeat(description.Name, random.IntN(3)); {
			case field.CanInt():
				field.SetInt(int64(number()))
			case field.CanUint():
				field.SetUint(number())
			case field.Kind() == reflect.String:
				field.SetString(text)
			default:
				field.SetBytes([]byte(text))
			}
		}
		data, _ := pack(nil, e)
		got := &Entry{}
		if unpack(got, memory.Packed{Key: e.Key, Vary: e.Vary, Variant: e.Variant, Data: data}); !reflect.DeepEqual(got, e) {
			t.Fatalf("got %+v\nwant %+v", got, e)
		}
	}
}

// smallLog returns a store that remembers 8 purges and does not sweep by itself.
func smallLog(t *testing.T) *Store {
	s := &Store{log: purgelog.New(8), opened: time.Now()}
	s.memory = s.newMemory(1 << 20)
	t.Cleanup(s.memory.Close)
	return s
}

func TestPackedEntriesStayAheadOfTheOldestPurge(t *testing.T) {
	const key = "http://h/k"
	sweep := func(s *Store) { s.memory.Sweep(s.useless, func() bool { return true }) }
	for name, visit := range map[string]func(*Store){
		"by sweeps":              sweep,
		"by reads":               func(s *Store) { s.memory.Peek(key) },
		"by sweeps, after a hit": func(s *Store) { sweep(s); s.Get(key, http.Header{}) },
	} {
		t.Run(name, func(t *testing.T) {
			s := smallLog(t)
			s.Keep(NewEntry(Response{Key: key, Expires: math.MaxInt64, Discard: math.MaxInt64}, s.Stamp()))
			s.log.Apply(purgelog.Purge{Selector: purgelog.ByURL, Value: "/k", SoftAt: 7}, false)
			for i := range 40 {
				if s.log.Apply(purgelog.Purge{Selector: purgelog.ByTag, Value: fmt.Sprint(i)}, false); i%4 == 0 {
					visit(s)
				}
			}
			entry, _ := s.Get(key, http.Header{})
			if got := s.Check(entry); got != (Standing{Expires: 7, Touched: true}) {
				t.Errorf("%+v, want only the soft purge", got)
			}
		})
	}
}

// BenchmarkLookup reads keys of 1 KiB uniformly. One key is served from the front, and many are copied out of the segments.
func BenchmarkLookup(b *testing.B) {
	for _, count := range []int{1, 100_000} {
		b.Run(fmt.Sprint("keys=", count), func(b *testing.B) {
			s, keys, header := open(b, 512<<20, ""), make([]string, count), http.Header{}
			for i := range keys {
				keys[i] = fmt.Sprint("http://h/", i)
				s.Keep(NewEntry(response(s, keys[i], strings.Repeat("x", 1<<10), "", nil), s.Stamp()))
			}
			b.ReportAllocs()
			for b.Loop() {
				if entry, _ := s.Lookup(keys[rand.IntN(count)], header); s.Check(entry).Touched {
					b.Fatal("touched")
				}
			}
		})
	}
}
