package store

import (
	"context"
	"time"
)

// Note returns a short text that some replica has left with SetNote. It returns "" if there is none, or if Redis cannot be asked.
func (s *Store) Note(ctx context.Context, name string) string {
	if !s.inFleet() {
		return ""
	}
	text, _ := s.redis.Note(ctx, name) // the tier counts and logs its errors
	return text
}

// SetNote leaves a short text in Redis for the other replicas. No purge ends it. It reports whether Redis has it.
func (s *Store) SetNote(ctx context.Context, name, text string, life time.Duration) (written bool) {
	return s.inFleet() && s.redis.SetNote(ctx, name, text, life) == nil
}
