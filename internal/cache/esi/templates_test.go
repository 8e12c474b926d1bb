package esi

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/herdgate/herdgate/internal/cache/compress"
	"github.com/herdgate/herdgate/store"
)

func TestATemplateIsPreparedOnceAndLeavesMemoryWithItsEntry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := store.Open(store.Options{MemorySize: 1 << 20})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = s.Close() }()
		defer compress.NewCopies(s).Close() // it runs the sweep
		templates, calls := NewTemplates(s), 0
		for range 2 { // two versions
			entry := store.NewEntry(store.Response{Key: "http://h/a", Status: 200, Fetched: s.Now(), Discard: s.Now().Add(time.Hour)}, s.Stamp())
			s.Keep(entry)
			for range 3 {
				prepared, err := templates.Make(entry, Form{}, func() (Prepared, error) {
					calls++
					return Prepared{Template: Text([]byte("text"))}, nil
				})
				if err != nil || spell(prepared.Template) != "text" {
					t.Fatalf("got %+v, %v", prepared, err)
				}
				time.Sleep(time.Minute)
			}
		}
		if calls != 2 {
			t.Errorf("two versions were prepared %d times", calls)
		}
		if _, err := s.Purge(t.Context(), store.Purge{Kind: store.PurgePrefix, Value: "http://h/"}); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Minute)
		if left := s.Stats().MemoryEntries; left != 0 {
			t.Errorf("%d entries are left after a purge", left)
		}
	})
}
