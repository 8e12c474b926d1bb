package origin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/origin/limit"
	"github.com/herdgate/herdgate/store"
)

// Caller sends one route's requests to an origin.
type Caller struct {
	Gate      *Gate
	Transport http.RoundTripper
	Priority  limit.Priority
	// Now reads the clock by which entries age.
	Now func() store.Instant
	// Timeout bounds the wait for a response's header, and each silence in its body. For a pass, the Transport bounds the first.
	Timeout time.Duration
	// ConcurrencyWait and CapacityWait bound the time in the Gate's two queues.
	ConcurrencyWait, CapacityWait time.Duration
}

// Call is one request at the origin. It owns the request's places under the limits,
// its time-out and its in-flight count. Closing the response's body closes the Call.
type Call struct {
	// Response is nil if there was an error.
	Response *http.Response
	// Sent is when the request left the queues, after QueueWait in them. Asked is the same by the Caller's clock.
	Asked     store.Instant
	Sent      time.Time
	QueueWait time.Duration

	gate   *Gate
	places Reservation
	upload *upload
	// fetching is the place among the cache's fetches, which Resume may replace by claim.
	fetching atomic.Pointer[limit.Place]
	claim    limit.Claim

	ctx     context.Context
	timeout time.Duration
	// cancel and watchdog are nil for a pass.
	cancel   context.CancelCauseFunc
	watchdog *time.Timer
	// unwatch is set for a call that outlives its client. It stops the client's leaving from closing the body.
	unwatch           func() bool
	released, relayed atomic.Bool
	body              callBody
}

// silenceError is the cause of a Call's context after the time-out.
type silenceError struct{}

func (silenceError) Error() string   { return "the origin was silent for too long" }
func (silenceError) Timeout() bool   { return true }
func (silenceError) Temporary() bool { return true }

// Call waits for the request's places, sends it, and returns when the response's header has arrived.
// The request ends with ctx. The Call is nil if nothing was sent: the error is then one of
// limit.Acquire, or from reading the request's body. After any other error the Call is closed.
func (c *Caller) Call(ctx context.Context, out *http.Request, class Class) (*Call, error) {
	call := &Call{gate: c.Gate, ctx: ctx, timeout: c.Timeout}
	out, err := c.admit(ctx, out, class, call)
	if err != nil {
		return nil, err
	}
	c.Gate.inFlight.Add(1)
	call.fetching.Store(call.places.concurrency)
	call.claim = c.claim(class, c.ConcurrencyWait)
	call.Sent, call.Asked, call.QueueWait = time.Now(), c.Now(), call.places.Wait
	defer func() {
		if call.Response == nil { // after a panic too
			call.Close()
		}
	}()

	// An origin goes on working when a client leaves, so the place stays taken until it answers.
	outlivesClient := class.Write || call.places.capacity != nil && class.isPass() && !isLongPoll(out)
	switch {
	case outlivesClient:
		call.ctx = context.WithoutCancel(ctx)
	case !class.isPass():
		call.ctx, call.cancel = context.WithCancelCause(ctx)
		call.watchdog = time.AfterFunc(c.Timeout, func() { call.cancel(silenceError{}) })
	}
	if call.ctx != out.Context() {
		out = out.WithContext(call.ctx)
	}
	response, err := c.Transport.RoundTrip(out)
	if call.watchdog != nil {
		call.watchdog.Stop()
	}
	if err != nil {
		return call, call.fail(err)
	}
	if response.Request == nil { // not every Transport sets it
		response.Request = out
	}
	call.receive(response)
	if outlivesClient && call.body.ReadCloser != nil {
		call.unwatch = context.AfterFunc(ctx, call.body.end)
	}
	return call, nil
}

// admit gets the call its places, and returns the request to send.
func (c *Caller) admit(ctx context.Context, out *http.Request, class Class, call *Call) (*http.Request, error) {
	var err error
	limited, arriving := c.Gate.Capacity.On(), false
	if limited {
		out, arriving, err = readSmallBody(out)
	}
	if err == nil {
		call.places, err = c.placesFor(ctx, class)
	}
	switch {
	case err != nil:
		return nil, err
	case arriving:
		call.upload = newUpload(ctx, out, c.Gate.Capacity, c.claim(class, c.CapacityWait), call.places.capacity)
		out.Body = call.upload
	case limited && isLongPoll(out):
		call.places.capacity.ExpireIn(briefHold)
	}
	return out, nil
}

// fail returns the cause of an error of the transport.
func (c *Call) fail(err error) error {
	if cause := context.Cause(c.ctx); cause != nil {
		err = cause
	}
	if isTimeout(err) {
		c.capacityPlace().Answered(time.Now(), 0, true)
	}
	return err
}

func (c *Call) receive(response *http.Response) {
	c.Response = response
	if place := c.capacityPlace(); place != nil {
		rest := restOfWork(response)
		place.Answered(time.Now(), rest, c.upload == nil && showsLoad(response))
		if rest == 0 {
			place.Release()
		}
	}
	if response.StatusCode != http.StatusSwitchingProtocols { // that body is the connection, and its caller closes the Call
		c.body = callBody{ReadCloser: response.Body, call: c}
		response.Body = &c.body
	}
}

// capacityPlace is for the time after the transport has returned.
func (c *Call) capacityPlace() *limit.Place {
	if c.upload != nil {
		return c.upload.end()
	}
	return c.places.capacity
}

// Context ends with the call. Its cause says why.
func (c *Call) Context() context.Context { return c.ctx }

// Release gives up the place among the cache's fetches, and the in-flight count. The body can still be read.
// The place under the capacity ends by itself, with the origin's work: within a second of the header.
func (c *Call) Release() {
	if !c.released.Swap(true) {
		c.fetching.Load().Release()
		c.gate.inFlight.Add(-1)
	}
}

// Pause says that the body may not be read for a while. The call then loses its place among the cache's fetches.
func (c *Call) Pause() { c.fetching.Load().ExpireIn(pauseHold) }

// Resume ends a Pause, and waits for another place if the call has lost its own.
func (c *Call) Resume() {
	if c.released.Load() || c.fetching.Load().Keep() {
		return
	}
	c.claim.Kind = limit.Continuation
	place, _ := c.gate.Concurrency.Acquire(c.ctx, c.claim) // without one it goes on, since the origin has the request already
	c.fetching.Store(place)
	if c.released.Load() {
		place.Release()
	}
}

// Relay is Release for a body that goes to a client as it comes. Silences in it are no longer timed.
func (c *Call) Relay() {
	c.relayed.Store(true)
	c.Release()
}

// Close ends the request and gives up everything. It may be called more than once.
func (c *Call) Close() {
	if c.unwatch != nil {
		c.unwatch()
	}
	c.body.end()
	if c.cancel != nil {
		c.cancel(nil)
	}
	c.capacityPlace().Release()
	c.Release()
}

// callBody is a response's body, whose end is the end of its Call.
type callBody struct {
	io.ReadCloser
	call  *Call
	read  int64
	ended atomic.Bool
}

func (b *callBody) Read(into []byte) (int, error) {
	c := b.call
	if c.watchdog != nil && !c.relayed.Load() {
		c.watchdog.Reset(c.timeout)
		defer c.watchdog.Stop()
	}
	n, err := b.ReadCloser.Read(into)
	if err != nil && !errors.Is(err, io.EOF) && c.watchdog != nil {
		err = cmp.Or(context.Cause(c.ctx), err)
	}
	before := b.read
	b.read += int64(n)
	if err != nil {
		c.capacityPlace().Release()
	} else if before < downloadSize && b.read >= downloadSize {
		c.capacityPlace().ExpireIn(briefHold)
	}
	return n, err
}

func (b *callBody) Close() error {
	b.call.Close()
	return nil
}

// end leaves the connection for reuse if the body was read to its end. Otherwise it breaks off a Read.
func (b *callBody) end() {
	if b.ReadCloser != nil && !b.ended.Swap(true) {
		_ = b.ReadCloser.Close() // nothing more is wanted of it
	}
}
