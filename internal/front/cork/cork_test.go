package cork

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// socket records each write, or fails it with err.
type socket struct {
	net.Conn
	mutex  sync.Mutex
	writes []string
	err    error
}

func (s *socket) Write(data []byte) (int, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.err != nil {
		return 0, s.err
	}
	s.writes = append(s.writes, string(data))
	return len(data), nil
}

func (s *socket) SetWriteDeadline(time.Time) error { return nil }

func (s *socket) expectWrites(t *testing.T, want ...string) {
	t.Helper()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if !slices.Equal(s.writes, want) {
		t.Errorf("the writes are %.40q, want %.40q", s.writes, want)
	}
}

// expecting runs test on a clock of its own, with a Conn that expects size bytes.
func expecting(t *testing.T, size int, test func(*testing.T, *Conn, *socket)) {
	synctest.Test(t, func(t *testing.T) {
		s := &socket{}
		c := &Conn{Conn: s}
		Expect(WithConn(context.Background(), c), size)
		test(t, c, s)
	})
}

func write(t *testing.T, c *Conn, pieces ...string) {
	t.Helper()
	for _, piece := range pieces {
		if n, err := io.WriteString(c, piece); n != len(piece) || err != nil {
			t.Fatalf("wrote %d of %d bytes: %v", n, len(piece), err)
		}
	}
}

func TestAShortWriteGoesOutWithTheNextAndOnlyOnce(t *testing.T) {
	expecting(t, 8, func(t *testing.T, c *Conn, s *socket) {
		write(t, c, "head", "the body", "ping")
		s.expectWrites(t, "headthe body", "ping")
	})
}

func TestAWriteThatMayHaveTheDataIsNotHeld(t *testing.T) {
	expecting(t, 8, func(t *testing.T, c *Conn, s *socket) {
		write(t, c, "the body")
		s.expectWrites(t, "the body")
	})
}

func TestAFullRecordOfALargeBodyIsNotHeld(t *testing.T) {
	expecting(t, 1<<20, func(t *testing.T, c *Conn, s *socket) {
		record := strings.Repeat("x", largestHeld)
		write(t, c, record)
		s.expectWrites(t, record)
	})
}

func TestAHeldWriteGoesOutAloneIfNothingFollows(t *testing.T) {
	expecting(t, 8, func(t *testing.T, c *Conn, s *socket) {
		write(t, c, "head")
		s.expectWrites(t)
		time.Sleep(2 * longestHold)
		s.expectWrites(t, "head")
	})
}

func TestTheFailureOfAHeldWriteFailsTheNext(t *testing.T) {
	expecting(t, 8, func(t *testing.T, c *Conn, s *socket) {
		s.err = io.ErrClosedPipe
		write(t, c, "head")
		time.Sleep(2 * longestHold)
		s.mutex.Lock()
		s.err = nil
		s.mutex.Unlock()
		if _, err := io.WriteString(c, "the body"); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("the write after a lost one returned %v", err)
		}
		s.expectWrites(t)
	})
}

func TestTheClosingAlertIsNotHeld(t *testing.T) {
	expecting(t, 8, func(t *testing.T, c *Conn, s *socket) {
		_ = c.SetWriteDeadline(time.Now().Add(time.Second))
		write(t, c, "alert")
		s.expectWrites(t, "alert")
	})
}
