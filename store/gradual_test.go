package store

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/herdgate/herdgate/test/rig"
)

func TestAGradualPurgeHoldsAcrossACrashAndThenIsHard(t *testing.T) {
	t.Parallel()
	for _, p := range []Purge{{Kind: PurgeURL, Value: "/p/1"}, {Kind: PurgeTag, Value: "tag of 1"}, {Kind: PurgeAll}, {Kind: PurgePattern, Value: `p/\d`}} {
		var skipped atomic.Int64
		r := newReplica(t, Options{MemorySize: 1 << 20, Now: func() time.Time { return time.Now().Add(time.Duration(skipped.Load())) }})
		stamp := r.Stamp()
		r.put("http://h/p/1", "old")
		r.disk.Seal()
		p.Over = time.Minute
		purge(t, r.Store, p)
		if entries, exact := r.Purging(); entries != 1 || !exact || !r.Overtaken("http://h/p/1", r.memory.Peek("http://h/p/1")[0], stamp) {
			t.Errorf("%+v: %d entries are being purged, or a fetch from before is not fenced", p, entries)
		}
		r.crash()
		for range 2 { // from the changes, then from the whole state
			entry, _ := r.Get("http://h/p/1", http.Header{})
			if standing := r.Check(entry); standing.Purged || !standing.Touched || standing.Deadline.Sub(r.Now()) > time.Minute {
				t.Errorf("%+v: stands %+v", p, standing)
			}
			r.restart()
		}
		skipped.Store(int64(time.Minute))
		r.holds("http://h/p/1", "absent")
	}
}

func TestAGradualPurgeIsConfirmedAndReachesANewReplica(t *testing.T) {
	t.Parallel()
	server := rig.TestRedis(t)
	first, second := open(t, 1<<20, server.URL), open(t, 1<<20, server.URL)
	awaitFleet(t, first, second)
	begin(t, second, "http://h/k", "", nil)("old")
	purge(t, first, Purge{Kind: PurgeAll, Over: time.Hour})
	for _, s := range []*Store{second, open(t, 1<<20, server.URL)} {
		standing := s.Check(find(t, s, "http://h/k", nil))
		if left := standing.Deadline.Sub(s.Now()); standing.Purged || left < 59*time.Minute || left > time.Hour+time.Second {
			t.Errorf("stands %+v", standing)
		}
	}
	// Earlier releases take the fourth part for the id of an entry to spare, which is always odd.
	if parts := strings.Split(do(t, server, "LINDEX", logKey, "-1"), " "); parts[1] != "all" || parts[2] != "0" || !strings.ContainsAny(parts[3][len(parts[3])-1:], "02468ace") {
		t.Errorf("an earlier release would not read %q as a hard purge", parts)
	}
}

func TestAPurgeCannotBeBothSoftAndGradual(t *testing.T) {
	s := open(t, 1<<20, "")
	for _, p := range []Purge{{Kind: PurgeAll, Soft: true, Over: time.Second}, {Kind: PurgeAll, Over: -1}} {
		if _, err := s.Purge(t.Context(), p); err == nil {
			t.Errorf("%+v is accepted", p)
		}
	}
}
