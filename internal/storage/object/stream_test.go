package object

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func next(t *testing.T, reader *Reader, want string, wantErr error) {
	t.Helper()
	if data, err := reader.Next(t.Context()); string(data) != want || !errors.Is(err, wantErr) {
		t.Fatalf("got %.20q, %v; want %.20q, %v", data, err, want, wantErr)
	}
}

func chunkOf(letter string) string { return strings.Repeat(letter, ChunkSize) }

func TestReadersKeepTheirOwnPace(t *testing.T) {
	s := NewBudget(0).NewStream()
	early := s.Open()
	s.Append([]byte("ab"))
	next(t, &early, "ab", nil)
	var whole Body
	s.Complete([]byte("c"), func(body Body) { whole = body })
	next(t, &early, "c", nil)
	next(t, &early, "", io.EOF)
	late, _ := whole.Open()
	next(t, &late, "abc", nil)
}

func TestNoReaderSeesTheEndBeforeTheBodyIsStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewBudget(0).NewStream()
		reader, got := s.Open(), false
		go func() { next(t, &reader, "all", nil); got = true }()
		s.Complete([]byte("all"), func(Body) {
			if synctest.Wait(); got {
				t.Error("the reader had the last bytes first")
			}
		})
		synctest.Wait()
	})
}

func TestABrokenBodyNeverEndsCleanly(t *testing.T) {
	s := NewBudget(0).NewStream()
	s.Append([]byte("ab"))
	s.End(io.ErrUnexpectedEOF)
	reader := s.Open()
	next(t, &reader, "", io.ErrUnexpectedEOF)
}

func TestAReaderBehindTheWindowResumesOnlyFromAnEqualCopy(t *testing.T) {
	s := NewBudget(0).NewStream()
	fast, slow := s.Open(), s.Open()
	s.Relay(func() {})
	for i, letter := range []string{"a", "b", "c", "d"} {
		s.Append([]byte(chunkOf(letter)))
		next(t, &fast, chunkOf(letter), nil)
		if i == 0 {
			next(t, &slow, chunkOf(letter), nil)
		}
	}
	if !s.Demand(t.Context()) {
		t.Fatal("no demand")
	}
	next(t, &slow, "", ErrBehind)
	if offset, checksum := slow.Position(); offset != ChunkSize || checksum != crc32.Checksum([]byte(chunkOf("a")), castagnoli) {
		t.Errorf("the reader is at %d, with the checksum %x", offset, checksum)
	}
	if err := s.Wait(t.Context()); !errors.Is(err, ErrNotKept) {
		t.Errorf("Wait: %v", err)
	}
}

func TestAnEvictedBodyCountsUntilItsLastReaderIsDone(t *testing.T) {
	const size = 4 * ChunkSize
	budget := NewBudget(size)
	body := budget.Copy(make([]byte, size))
	_, s := body.Parts()
	s.Retain()
	first, _ := body.Open()
	second, _ := body.Open()
	for i, step := range []struct {
		do   func()
		want int64
	}{{func() {}, 0}, {s.Release, size}, {first.Close, size}, {second.Close, 0}} {
		if step.do(); budget.Used() != step.want {
			t.Errorf("step %d: %d bytes count, want %d", i, budget.Used(), step.want)
		}
	}
}

func TestTheStalledReaderGivesWayToANewcomer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 8 * ChunkSize
		budget := NewBudget(2 * size)
		stalledBody := budget.Copy(make([]byte, size))
		stalled, _ := stalledBody.Open()
		moving, _ := budget.Copy(make([]byte, size)).Open()
		time.Sleep(time.Minute)
		next(t, &moving, chunkOf("\x00"), nil)

		if !budget.NewStream().Reserve(t.Context(), size) || budget.Used() != 2*size {
			t.Fatalf("the newcomer was refused, or %d bytes count", budget.Used())
		}
		next(t, &stalled, "", ErrBehind)
		next(t, &moving, chunkOf("\x00"), nil)
		if _, held := stalledBody.Open(); held {
			t.Error("a body that gave way can still be opened")
		}
	})
}

func TestEqualComparesAcrossChunks(t *testing.T) {
	data := bytes.Repeat([]byte("abc"), ChunkSize)
	other := append(bytes.Clone(data[:len(data)-1]), 'X')
	chunked := NewBudget(1 << 30).Copy(data)
	if !chunked.Equal(Inline(data)) || chunked.Equal(Inline(other)) || chunked.Equal(Inline(data[1:])) {
		t.Error("Equal misjudged a body")
	}
}
