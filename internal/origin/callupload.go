package origin

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/herdgate/herdgate/internal/origin/limit"
)

// smallBody is the largest request body that is read before its request queues.
const smallBody = 64 << 10

// readSmallBody reads a small body whole. A slow client then holds no place, and net/http notices if it leaves the queue.
// arriving reports a body that is left to be read while it is sent; the result is then a copy of out.
func readSmallBody(out *http.Request) (_ *http.Request, arriving bool, _ error) {
	if out.Body == nil || out.Body == http.NoBody {
		return out, false, nil
	}
	copied := *out
	if out.ContentLength <= 0 || out.ContentLength > smallBody || len(out.Header["Expect"]) > 0 {
		return &copied, true, nil
	}
	content, err := io.ReadAll(out.Body)
	_ = out.Body.Close() // it has been read, or has failed
	copied.Body = io.NopCloser(bytes.NewReader(content))
	return &copied, false, err
}

// upload is a request's body that is sent as it arrives. If that takes long it loses its place, and
// waits for another before it passes on the end of the body, which is when the origin's work starts.
type upload struct {
	io.ReadCloser
	ctx     context.Context
	limiter *limit.Limiter
	claim   limit.Claim
	// left is the number of bytes to come. It never reaches 0 if the length is unknown.
	left int64

	// mutex guards the rest: the transport may read while the response arrives.
	mutex sync.Mutex
	place *limit.Place
	ended bool
}

func newUpload(ctx context.Context, out *http.Request, limiter *limit.Limiter, claim limit.Claim, place *limit.Place) *upload {
	place.ExpireIn(briefHold)
	claim.Kind = limit.Continuation
	return &upload{ReadCloser: out.Body, ctx: ctx, limiter: limiter, claim: claim, left: out.ContentLength, place: place}
}

func (u *upload) Read(into []byte) (int, error) {
	n, err := u.ReadCloser.Read(into)
	u.left -= int64(n)
	if (err == io.EOF || n > 0 && u.left == 0) && u.lostPlace() {
		place, refusal := u.limiter.Acquire(u.ctx, u.claim)
		if refusal != nil {
			return 0, refusal
		}
		u.replace(place)
	}
	return n, err
}

func (u *upload) lostPlace() bool {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	return !u.ended && !u.place.Keep()
}

func (u *upload) replace(place *limit.Place) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	if u.ended {
		place.Release()
		return
	}
	u.place = place
}

// end returns the upload's place, after which it takes no other.
func (u *upload) end() *limit.Place {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.ended = true
	return u.place
}
