package object

import (
	"context"
	"hash/crc32"
)

const (
	// readAhead is how far a body that is not kept may run ahead of its fastest reader.
	readAhead = ChunkSize
	// smallestWindow is how far other readers may trail the fastest even after the body has been evicted.
	smallestWindow = 2 * ChunkSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// relay is the state of a Stream that is no longer kept whole, and only passes bytes on to its readers.
type relay struct {
	// window is how far a reader may trail the fastest. It is 0 once the body has been evicted.
	window int64
	// checksum covers the bytes that have been dropped.
	checksum uint32
	// onLastReaderClose is called when the last reader closes.
	onLastReaderClose func()
}

// Relay stops keeping the body whole. From now on the writer calls Demand before each Append.
// onLastReaderClose is called, on a goroutine of its own, when the last reader closes.
func (s *Stream) Relay(onLastReaderClose func()) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.relay == nil {
		s.relay = &relay{window: s.allocated}
	}
	s.relay.onLastReaderClose = onLastReaderClose
	signal(&s.grew)
}

// Demand drops the chunks that no reader can use any more, and waits until the
// fastest reader needs more. It reports false if there is no reader left to write for.
func (s *Stream) Demand(ctx context.Context) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for {
		fastest, anyReader := s.trim()
		if !anyReader || s.err != nil {
			return false
		}
		if s.size-fastest < readAhead {
			return true
		}
		if s.await(ctx, &s.wasRead) != nil {
			return false
		}
	}
}

// trim drops what every reader has had, and what lies more than the window behind the fastest.
func (s *Stream) trim() (fastest int64, anyReader bool) {
	slowest := s.size
	for c := range s.readers {
		if !c.behind {
			slowest, fastest, anyReader = min(slowest, c.offset), max(fastest, c.offset), true
		}
	}
	s.dropBefore(max(slowest, fastest-max(s.relay.window, smallestWindow)))
	return fastest, anyReader
}

// dropBefore drops the chunks that end at or before offset. A reader that still needed
// one is left with the checksum of all that comes before its position, for Position.
func (s *Stream) dropBefore(offset int64) {
	for len(s.chunks) > 0 && s.chunks[0].end() <= offset {
		first := s.chunks[0]
		for c := range s.readers {
			if !c.behind && c.offset < first.end() {
				c.behind, c.checksum = true, crc32.Update(s.relay.checksum, castagnoli, first.data[:c.offset-first.start])
			}
		}
		s.relay.checksum = crc32.Update(s.relay.checksum, castagnoli, first.data)
		s.chunks[0].data, s.chunks = nil, s.chunks[1:]
	}
	// The budget goes on counting the window while several readers may need it.
	if len(s.readers) <= 1 {
		s.allocated = min(s.allocated, s.size-s.firstHeld())
		s.recharge()
	}
}

func (s *Stream) firstHeld() int64 {
	if len(s.chunks) == 0 {
		return s.size
	}
	return s.chunks[0].start
}

// evict frees the body's memory. Readers that are close to its last byte go on, and all others get ErrBehind.
func (s *Stream) evict() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.retained == 0 {
		if s.relay == nil {
			s.relay = &relay{}
		}
		s.relay.window = 0
		if fastest, _ := s.trim(); s.size-fastest > smallestWindow {
			s.dropBefore(s.size)
		}
	}
	s.charged = -1 // a reservation may have been counted that s does not know of yet
	s.recharge()
	signal(&s.grew)
	signal(&s.wasRead)
}
