package httpcache

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

const (
	// streamAfter is how long a body may take before waiters start on it. Most are whole by then.
	streamAfter = 10 * time.Millisecond
	// A body of unknown length is read into chunks that grow from the first size to the last.
	firstChunk, lastChunk = 4 << 10, 64 << 10
)

var errFillAborted = errors.New("the fetch was abandoned")

// filling is a body on its way into the cache.
type filling struct {
	*fetch
	reply *reply
	// reserved is this body's part of the budget, and size what has been read.
	reserved, size int64
}

// fill reads a shareable response's body, letting waiters stream it, and stores it.
func (f *fetch) fill(flight *revalidate.Flight, response store.Response, r *reply) revalidate.Outcome {
	h := f.handler
	state := &filling{fetch: f, reply: r}
	if !state.reserve(max(r.length, 0)) {
		return f.refuse(r, reasonBusy)
	}
	provisional := response
	streaming := time.AfterFunc(streamAfter, func() {
		provisional.Header = withLength(&provisional, r.length)
		flight.Announce(revalidate.Outcome{Kind: revalidate.Stored, Entry: store.NewEntry(provisional, flight.Stamp()), Body: &f.body, Status: r.status})
	})
	ending := errFillAborted // as it stays after a panic
	defer func() {
		streaming.Stop()
		if ending != nil {
			f.body.End(ending)
			discard(r.response)
			state.release()
		}
	}()

	body, overflow, err := state.read()
	r.watchdog.Stop()
	switch {
	case err != nil:
		if cause := context.Cause(r.ctx); cause != nil {
			err = cause
		}
		// Readers must not take a truncated body's io.EOF for its end.
		ending = errors.New(err.Error())
		return f.fail(h.failureReason(err), 0)
	case overflow != "":
		ending = nil
		return state.giveUp(overflow, streaming.Stop())
	}
	// The entry is in memory before anyone sees the body's end, so a client's next request is a hit.
	outcome := f.keep(flight, response, body, r)
	f.body.Complete(body)
	ending = nil
	discard(r.response)
	state.release()
	return outcome
}

func (s *filling) reserve(size int64) bool {
	if !s.handler.budget.Take(size) {
		return false
	}
	s.reserved += size
	return true
}

func (s *filling) release() {
	s.handler.budget.Give(s.reserved)
	s.reserved = 0
}

func (s *filling) readSome(into []byte) (int, error) {
	s.reply.watchdog.Reset(s.handler.options.OriginTimeout)
	n, err := s.reply.response.Body.Read(into)
	s.size += int64(n)
	return n, err
}

// read returns the whole body, or the reason why it will not fit. It publishes all but the body's last bytes.
func (s *filling) read() (body []byte, overflow Reason, err error) {
	if length := s.reply.length; length >= 0 {
		body = slices.Grow(body, int(length))[:length] // Grow shows the true capacity, which is what is weighed
		for s.size < length {
			rest := body[s.size:]
			n, err := s.readSome(rest)
			if s.size < length && err != nil {
				return nil, "", err
			} else if s.size < length {
				s.body.Append(rest[:n])
			}
		}
		return body, "", nil
	}
	var chunk []byte
	for {
		if len(chunk) == 0 {
			size := min(max(s.size, firstChunk), lastChunk)
			if !s.reserve(size) {
				return nil, reasonBusy, nil
			}
			chunk = make([]byte, size)
		}
		n, err := s.readSome(chunk)
		tooLarge := s.size > s.handler.options.MaxObjectSize
		if errors.Is(err, io.EOF) && !tooLarge {
			return s.body.Join(chunk[:n]), "", nil
		}
		s.body.Append(chunk[:n])
		if chunk = chunk[n:]; err != nil && !errors.Is(err, io.EOF) {
			return nil, "", err
		} else if tooLarge {
			return nil, reasonTooLarge, nil
		}
	}
}

// giveUp stops storing a body. If nobody streams it yet, it is like any other
// unshareable response. Otherwise it goes on to those who do, without being kept.
func (s *filling) giveUp(reason Reason, unannounced bool) revalidate.Outcome {
	response := s.reply.response
	if unannounced {
		response.Body = &releasingBody{ReadCloser: prefixed(s.body.Join(nil), response.Body), release: s.release}
		return s.refuse(s.reply, reason)
	}
	s.handler.mark(s.key, hasCredentials(s.Fields()), reason, s.reply.status)
	s.body.OnDeserted(func() { discard(response) }) // which ends a Read that a silent origin would not
	go func() {
		defer s.release()
		defer discard(response)
		s.body.End(s.relay())
	}()
	return revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(reason), Status: s.reply.status, Ends: s.stale != nil}
}

// relay feeds the readers at the pace of the fastest. The others may trail it
// by as much as was reserved; further back they continue with a request of their own.
func (s *filling) relay() error {
	var chunk []byte
	for {
		readers, err := s.body.Slide(s.reply.ctx, s.reserved)
		if err != nil || readers == 0 {
			return errFillAborted
		}
		if readers == 1 {
			s.release()
		}
		if len(chunk) == 0 {
			chunk = make([]byte, lastChunk)
		}
		n, err := s.reply.response.Body.Read(chunk)
		s.body.Append(chunk[:n])
		if chunk = chunk[n:]; err != nil {
			return err
		}
	}
}
