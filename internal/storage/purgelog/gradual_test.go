package purgelog

import (
	"slices"
	"testing"
	"time"
)

var everyKind = []Purge{
	{Selector: ByURL, Value: "/p?q=1"}, {Selector: ByTag, Value: "t"}, {Selector: ByPrefix, Value: "a/"}, {Selector: ByAll},
	{Selector: ByPattern, Value: `q=\d`, Host: "^a$"}, {Selector: ByTagPattern, Value: "^t"},
}

func TestAGradualPurgeKeepsItsDeadlineInRedisAndOnDisk(t *testing.T) {
	for _, c := range everyKind {
		l := New(10)
		position := l.Head()
		whole, _ := l.Save(true)
		c.Deadline = 1000
		_, decoded := Decode(c.Encode(600), 400)
		l.Apply(decoded, true)
		changes, _ := l.Save(false)
		again, _ := l.Save(true)
		if got := l.check(newEntry("http://a/p?q=1", "t", position)); got != (Verdict{Deadline: 1200}) {
			t.Errorf("%+v: %+v", c, got)
		}
		for _, saved := range [][]byte{slices.Concat(whole, changes), again} {
			loaded, err := Load(10, saved, 50*time.Nanosecond)
			if err != nil {
				t.Fatal(err)
			}
			if got := loaded.check(newEntry("http://a/p?q=1", "t", position)); got != (Verdict{Deadline: 1250}) {
				t.Errorf("%+v after a restart: %+v", c, got)
			}
		}
	}
}

func TestNoLaterPurgePutsADeadlineOff(t *testing.T) {
	for _, c := range everyKind {
		l := New(10)
		read, unread := newEntry("http://a/p?q=1", "t", l.Head()), newEntry("http://a/p?q=1", "t", l.Head())
		for _, c.Deadline = range []int64{80, 20, 40, 60, 100} {
			l.Apply(c, false)
			l.check(read)
		}
		if l.check(read).Deadline != 20 || l.check(unread).Deadline != 20 {
			t.Errorf("%+v: %+v and %+v", c, l.check(read), l.check(unread))
		}
	}
}

func TestQuickRepeatsOfAGradualPurgeDoNotInheritAnOldDeadline(t *testing.T) {
	l := New(100)
	l.Clock = func() int64 { return 50 }
	older := newEntry("http://a/", "", l.Head())
	l.Apply(Purge{Selector: ByAll}, false)
	l.Apply(Purge{Selector: ByAll, Deadline: 10}, false)
	newer := newEntry("http://a/", "", l.Head())
	for i := range int64(6) {
		l.Apply(Purge{Selector: ByAll, Deadline: 100 + 2*i}, false)
	}
	if got := l.check(newer); got != (Verdict{Deadline: 100}) || !l.check(older).Purged {
		t.Errorf("the newer entry stands %+v, the older %+v", got, l.check(older))
	}
}

// An entry from Redis is placed by its position, so the log must notice when it has forgotten a purge after that position.
func TestAForgottenPurgeLetsNoEntryFromRedisThrough(t *testing.T) {
	for name, purges := range map[string][]Purge{
		"a pattern":                    {{Selector: ByPattern, Value: "^/p"}},
		"a hard purge, then a gradual": {{Selector: ByURL, Value: "/p"}, {Selector: ByURL, Value: "/p", Deadline: 100}},
	} {
		l := New(4)
		l.Resume(1, 0)
		position := l.Head()
		for _, c := range purges {
			l.Apply(c, true)
		}
		for _, tag := range []string{"a", "b", "c", "d"}[len(purges)-1:] {
			l.Apply(Purge{Selector: ByTag, Value: tag}, true)
		}
		position.Tick = l.TickOf(position)
		if got := l.check(newEntry("http://a/p", "", position)); !got.Purged && !got.Unverified {
			t.Errorf("%s: the entry stands %+v", name, got)
		}
	}
}

func TestRepeatsPushNoOtherPurgeOutOfTheLog(t *testing.T) {
	for _, repeated := range []Purge{{Selector: ByURL, Value: "/beacon"}, {Selector: ByPattern, Value: "^/news/."}} {
		l := New(8)
		l.Resume(1, 0)
		position := l.Head()
		l.Apply(Purge{Selector: ByURL, Value: "/purged"}, true)
		for range 100 {
			l.Apply(repeated, true)
		}
		position.Tick = l.TickOf(position)
		kept, purged := l.check(newEntry("http://a/kept", "", position)), l.check(newEntry("http://a/purged", "", position))
		if kept != (Verdict{}) || purged != (Verdict{Purged: true}) {
			t.Errorf("%+v: the entries stand %+v and %+v", repeated, kept, purged)
		}
	}
}
