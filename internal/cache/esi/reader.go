package esi

import (
	"context"
	"hash/crc32"
	"io"
	"sync"
)

// bufferSize is the most that Next returns. Joining the runs costs a copy, and saves a system call for each.
const bufferSize = 64 << 10

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// Reader reads a page from its start. It must be closed before its page is.
type Reader struct {
	page   *Page
	buffer *[bufferSize]byte
	// path leads from the page's template down to the part that is being read. It is empty at the end.
	path []position
	// unsent is the rest of the current run. needsBlocks says that it is plain text in a gzipped page.
	unsent      []byte
	needsBlocks bool
	// blockLeft is how much of unsent the last stored block's header has announced.
	blockLeft int

	gzip, started, ended bool
	// crc and length cover the plain text so far.
	crc, length uint32
}

// position is a place in a part. Even steps are runs, and odd steps the includes between them.
type position struct {
	node *node
	step int
}

// read returns a reader of the page, plain or gzipped.
func (p *Page) read(gzip bool) Reader {
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	return Reader{page: p, buffer: buffer, gzip: gzip, path: append(make([]position, 0, MaxDepth+1), position{node: p.root})}
}

// Ready reports whether Next will not wait.
func (r *Reader) Ready() bool { return r.page.root.isWhole() }

// Close may be called more than once.
func (r *Reader) Close() {
	if r.buffer != nil {
		buffers.Put(r.buffer)
		r.buffer = nil
	}
}

// Next returns the next bytes, which last until the next call, or io.EOF. It waits for a fragment only if it has nothing to return.
func (r *Reader) Next(ctx context.Context) ([]byte, error) {
	out := r.buffer[:0]
	if r.gzip && !r.started {
		out, r.started = append(out, gzipHeader...), true
	}
	// The margin is for a stored block's header, and for the end of a gzipped page.
	const limit = bufferSize - storedBlockHeader - gzipFraming
	for len(out) < limit && (len(r.unsent) > 0 || len(r.path) > 0) {
		if len(r.unsent) > 0 {
			out = r.appendUnsent(out, limit-len(out))
			continue
		}
		if s := r.nextSlot(); s != nil && len(out) > 0 && (!s.isFilled() || s.err != nil) {
			return out, nil
		}
		if err := r.advance(ctx); err != nil {
			return nil, err
		}
	}
	if r.gzip && !r.ended && len(r.unsent) == 0 && len(r.path) == 0 {
		out, r.ended = appendGzipEnd(out, r.crc, r.length), true
	}
	if len(out) == 0 {
		return nil, io.EOF
	}
	return out, nil
}

// nextSlot returns the slot that advance would enter, if it would enter one.
func (r *Reader) nextSlot() *slot {
	at := r.path[len(r.path)-1]
	if at.step%2 == 0 || at.step/2 == len(at.node.slots) {
		return nil
	}
	return &at.node.slots[at.step/2]
}

// advance takes one step: to a run, into a fragment, or out of a part that has ended.
func (r *Reader) advance(ctx context.Context) error {
	at, s := &r.path[len(r.path)-1], r.nextSlot()
	switch {
	case at.step%2 == 0:
		r.startRun(&at.node.Template.runs[at.step/2])
		at.step++
	case s == nil:
		r.path = r.path[:len(r.path)-1]
	default:
		if err := r.page.awaitSlot(ctx, s); err != nil {
			return err
		}
		at.step++
		if s.node != nil {
			r.path = append(r.path, position{node: s.node})
		}
	}
	// A part that passed a limit may have no slot to carry the error.
	return context.Cause(r.page.ctx)
}

func (r *Reader) startRun(run *run) {
	r.length += uint32(len(run.text))
	switch {
	case !r.gzip:
		r.unsent = run.text
	case len(run.deflated) > 0:
		r.unsent, r.needsBlocks, r.crc = run.deflated, false, run.checksum.after(r.crc)
	default:
		r.unsent, r.needsBlocks, r.crc = run.text, true, crc32.Update(r.crc, crc32.IEEETable, run.text)
	}
}

// appendUnsent appends up to room bytes of the current run.
func (r *Reader) appendUnsent(out []byte, room int) []byte {
	size := min(len(r.unsent), room)
	if r.needsBlocks {
		if r.blockLeft == 0 {
			r.blockLeft = min(len(r.unsent), largestStoredBlock)
			out = appendStoredBlockHeader(out, r.blockLeft)
		}
		size = min(size, r.blockLeft)
		r.blockLeft -= size
	}
	out, r.unsent = append(out, r.unsent[:size]...), r.unsent[size:]
	return out
}
