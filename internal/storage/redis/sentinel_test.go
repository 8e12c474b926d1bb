package redis

import (
	"slices"
	"testing"
	"time"
)

func TestASentinelThatMissedAFailoverDoesNotUndoIt(t *testing.T) {
	var moves []string
	s := &sentinels{reports: map[string]report{}, moved: func(address string) { moves = append(moves, address) }}
	now := time.Now()
	s.record("a", report{"old", 1, now})
	s.record("b", report{"old", 1, now})
	s.record("c", report{"new", 2, now})
	s.record("a", report{"old", 1, now})
	if !slices.Equal(moves, []string{"old", "new"}) {
		t.Errorf("moved to %v", moves)
	}
}

func TestSentinelsThatStartAfreshAreFollowed(t *testing.T) {
	s := &sentinels{reports: map[string]report{}, moved: func(string) {}}
	s.record("gone", report{"old", 9, time.Now()})
	if s.record("fresh", report{"new", 0, time.Now().Add(2 * reportLife)}); s.master != "new" {
		t.Errorf("the master is %s", s.master)
	}
}
