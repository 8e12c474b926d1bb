package httpcache

import (
	"context"
	"errors"
	"io"
	"time"
)

// stallTime is how long a fetch waits for its header, or for more of its body, before it counts as stalled.
const stallTime = 3 * time.Second

// FetchObserver may be implemented by an Observer. It is told of the trouble that CalledOrigin reports late or not at all.
// Passes are not watched, since they may be uploads, streams or long polls.
type FetchObserver interface {
	// FetchStalled says that the origin has sent nothing for a fetch since then. ended is called when that wait is over.
	FetchStalled(origin string, since time.Time) (ended func())
	// FetchBroke says that a body failed after CalledOrigin had reported its header.
	FetchBroke(origin string)
}

// watchStall times one wait for the origin, which stop ends.
func (f *fetch) watchStall() (stop func()) {
	observer, wanted := f.handler.observer.(FetchObserver)
	if !wanted {
		return func() {}
	}
	origin, since, ended := f.route.origin.name, time.Now(), make(chan func(), 1)
	timer := time.AfterFunc(stallTime, func() { ended <- observer.FetchStalled(origin, since) })
	return func() {
		inTime := timer.Stop()
		if !inTime {
			(<-ended)()
		}
	}
}

// watchedBody is the body of a response that is being stored. Its failure is the origin's unless ctx has ended.
type watchedBody struct {
	ctx   context.Context
	fetch *fetch
	body  io.Reader
}

func (b watchedBody) Read(into []byte) (int, error) {
	stop := b.fetch.watchStall()
	defer stop()
	n, err := b.body.Read(into)
	observer, wanted := b.fetch.handler.observer.(FetchObserver)
	if wanted && err != nil && !errors.Is(err, io.EOF) && b.ctx.Err() == nil {
		observer.FetchBroke(b.fetch.route.origin.name)
	}
	return n, err
}
