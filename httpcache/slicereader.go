package httpcache

import (
	"cmp"
	"context"
	"errors"
	"hash/crc32"
	"io"

	"github.com/herdgate/herdgate/internal/cache/policy"
	"github.com/herdgate/herdgate/internal/cache/request"
	"github.com/herdgate/herdgate/internal/storage/object"
	"github.com/herdgate/herdgate/revalidate"
	"github.com/herdgate/herdgate/store"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// noSlice is the outcome of a flight that brought no slice.
type noSlice struct{ revalidate.Outcome }

func (n *noSlice) Error() string { return errorOf(n.Outcome).Error() }

func unshareableSlice(reason policy.Reason) *noSlice {
	return &noSlice{revalidate.Outcome{Kind: revalidate.Unshareable, Reason: string(reason)}}
}

// sliceReader takes one client through a part of a sliced object. It holds one slice at a time.
type sliceReader struct {
	*slicedObject
	view  *request.View
	cause string
	// member is its place among the object's clients.
	member *member
	// body is the open slice, and at the offset in the object of its next byte.
	body object.Reader
	at   int64
	// fence has the index's key and tags. A purge of it means that the slices before and after may differ.
	fence *store.Entry
	// tier is where the last stored slice came from. waited says that some slice
	// came from the origin instead, and fetched that it did so for this client.
	tier            policy.Reason
	waited, fetched bool
}

// newReader returns a reader of the whole object, which must be closed.
func (o *slicedObject) newReader(v *request.View, cause string) *sliceReader {
	return o.newPartReader(v, cause, policy.Span{End: o.Length})
}

func (o *slicedObject) newPartReader(v *request.View, cause string, part policy.Span) *sliceReader {
	part.Start = o.sliceAt(part.Start).Start
	r := &sliceReader{slicedObject: o, view: v, cause: cause, member: o.handler.parking.herds.join(o.name(), part)}
	r.renewFence()
	return r
}

func (r *sliceReader) renewFence() {
	r.fence = store.NewEntry(store.Response{Key: r.entry.Key, Tags: r.entry.Tags}, r.handler.store.Stamp())
}

func (r *sliceReader) close() {
	r.body.Close()
	r.member.leave(r.pacing())
}

func (r *sliceReader) pacing() pacing { return pacingFor(r.handler.store, r.route.rules.SliceSize) }

// usableSlice lets a soft purge pass: that makes the index revalidate, and its validator covers the slices.
func usableSlice(s *store.Store, slice *store.Entry) bool {
	return slice != nil && mayValidate(s, slice)
}

// open finds or fetches the slice with the byte at offset. Its error is a *noSlice, or that of ctx.
func (r *sliceReader) open(ctx context.Context, offset int64) error {
	slice := r.sliceAt(offset)
	r.member.moveTo(slice, r.pacing())
	return r.load(ctx, slice, maxRetries)
}

// load is open without moving the client to the slice. retries is how often a failed fetch is repeated.
func (r *sliceReader) load(ctx context.Context, slice policy.Span, retries int) error {
	r.body.Close()
	s, key, pacing := r.handler.store, r.keyOf(slice), r.pacing()
	entry, _, onDisk := s.Find(key, r.view)
	if r.tier = policy.ReasonMemory; onDisk && usableSlice(s, entry) {
		s.Promote(entry)
		r.tier = policy.ReasonDisk
	}
	var flight *revalidate.Flight
	for attempt := 0; !r.adopt(entry, slice); attempt++ {
		if attempt > maxRetries+1 {
			return unshareableSlice(policy.ReasonPurged)
		}
		if err := r.member.awaitSlower(ctx, pacing); err != nil {
			return err
		}
		var own *sliceFetch
		span := r.handler.startWaitSpan(ctx)
		flight = r.route.coordinator.Join(revalidate.Job{Key: key, Stale: entry, Chunked: true, Parent: span}, flight, func() revalidate.Fetcher {
			own = r.newSliceFetch(slice, entry)
			return own
		})
		outcome, err := flight.Final(ctx)
		endWaitSpan(span, flight)
		switch flight.Leave(); {
		case err != nil:
			return err
		case outcome.Kind == revalidate.Skipped, outcome.Kind == revalidate.Failed && outcome.RetryAfter == 0 && attempt < retries:
			continue
		case outcome.Entry == nil:
			return &noSlice{outcome}
		case outcome.Kind == revalidate.Stored, outcome.Awaited:
			r.waited, r.fetched = true, r.fetched || own != nil && own.started.Load()
		case outcome.OnDisk:
			r.tier = policy.ReasonDisk
		case !outcome.InMemory:
			r.tier = policy.ReasonRedis
		}
		entry = outcome.Entry
	}
	r.member.share(slice, entry, pacing)
	r.handler.parking.skip(r.name(), slice)
	return nil
}

// adopt makes entry the open slice, if it may be used and still has its bytes.
func (r *sliceReader) adopt(entry *store.Entry, slice policy.Span) (held bool) {
	if !usableSlice(r.handler.store, entry) || entry.Size() != slice.End-slice.Start {
		return false
	}
	if r.body, held = entry.Content().Open(); !held {
		r.handler.store.Drop(entry)
	}
	r.at = slice.Start
	return held
}

// copy passes the rest of the part to out. The slice with its first byte is open.
func (r *sliceReader) copy(ctx context.Context, out *sliceOutput) error {
	var err error
	for purges := 0; ; err = r.open(ctx, out.next) {
		purged := r.handler.store.Check(r.fence).Purged
		if purged {
			purges++
			r.renewFence()
			out.rewind()
		}
		var missing *noSlice
		switch {
		case purges > maxRetries,
			errors.As(err, &missing) && missing.Kind == revalidate.Unshareable && missing.Reason != string(policy.ReasonChanged):
			return r.copyFromOrigin(ctx, out)
		case err != nil:
			return err
		case purged:
			continue
		}
		if err := r.copySlice(ctx, out); err != nil || out.done() {
			return err
		}
	}
}

// copySlice stops at the end of the open slice, or where its bytes have left memory.
func (r *sliceReader) copySlice(ctx context.Context, out *sliceOutput) error {
	for !out.done() {
		data, err := r.body.Next(ctx)
		if errors.Is(err, io.EOF) || errors.Is(err, object.ErrBehind) {
			return nil
		}
		if err = cmp.Or(err, out.put(r.at, data)); err != nil {
			return err
		}
		r.at += int64(len(data))
	}
	return nil
}

// copyFromOrigin gets the rest with a request of the client's own, when slices cannot be shared or kept.
func (r *sliceReader) copyFromOrigin(ctx context.Context, out *sliceOutput) error {
	r.body.Close()
	r.member.moveTo(policy.Span{Start: r.Length, End: r.Length}, r.pacing()) // it needs no more slices
	r.waited, r.fetched = true, true
	rest := policy.Span{Start: out.next, End: out.part.End}
	reply, err := r.askForPart(ctx, rest)
	if err != nil {
		return err
	}
	defer discard(reply.response)
	buffer := copyBuffers.Get()
	defer copyBuffers.Put(buffer)
	for at := reply.unread.Start; err == nil; {
		var n int
		n, err = watchedBody{reply, r.route.originTimeout}.Read(buffer)
		if err := out.put(at, buffer[:n]); err != nil || out.done() {
			return err
		}
		at += int64(n)
	}
	return err
}

// askForPart returns a reply that has part. If a range does not bring it, it asks for the whole object.
func (r *sliceReader) askForPart(ctx context.Context, part policy.Span) (*reply, error) {
	f := r.handler.newFetch(r.route, r.view.Fetch(), nil, causeBypass)
	for _, f.byteRange = range [...]string{part.RangeField(), ""} {
		reply, err := f.ask(ctx, f.request, nil, 0)
		if err != nil || r.mismatch(reply, part) == "" {
			return reply, err
		}
		if discard(reply.response); policy.IsFailure(reply.Status) {
			break
		}
	}
	return nil, errChanged
}

// sliceOutput passes a part of an object to a client.
//
// A purge is often made because the content changed and its validator did not. So after one,
// the part is read again from its start, and the response goes on only if what was sent is still the same.
type sliceOutput struct {
	part  policy.Span
	write func([]byte) bool
	// next is the offset of the byte to read next, and sent that of the first which the client lacks.
	next, sent int64
	// The checksums cover the part up to those offsets. readSum is kept only while next is behind.
	readSum, sentSum uint32
}

func newSliceOutput(part policy.Span, write func([]byte) bool) *sliceOutput {
	return &sliceOutput{part: part, write: write, next: part.Start, sent: part.Start}
}

func (o *sliceOutput) done() bool { return o.next == o.part.End }

func (o *sliceOutput) rewind() { o.next, o.readSum = o.part.Start, 0 }

// put takes the bytes that start at offset, which is not past next.
func (o *sliceOutput) put(offset int64, data []byte) error {
	size := int64(len(data))
	data = data[min(o.next-offset, size):min(o.part.End-offset, size)]
	if again := min(o.sent-o.next, int64(len(data))); again > 0 {
		o.readSum = crc32.Update(o.readSum, castagnoli, data[:again])
		if o.next, data = o.next+again, data[again:]; o.next == o.sent && o.readSum != o.sentSum {
			return errChanged
		}
	}
	if len(data) == 0 {
		return nil
	}
	o.sentSum = crc32.Update(o.sentSum, castagnoli, data)
	o.next += int64(len(data))
	if o.sent = o.next; !o.write(data) {
		return errClientGone
	}
	return nil
}
