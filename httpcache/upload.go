package httpcache

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/cache/respond"
)

// upload is a request's body on its way to the origin. It gives up on a client that stalls.
type upload struct {
	io.ReadCloser
	controller       *http.ResponseController
	finished, broken atomic.Bool

	// The transport may still read after the handler has returned, when the controller is no longer valid.
	mutex sync.Mutex
	ended bool
}

func newUpload(body io.ReadCloser, w http.ResponseWriter) *upload {
	u := &upload{ReadCloser: body, controller: http.NewResponseController(w)}
	_ = u.controller.EnableFullDuplex() // an origin may answer while it still reads; HTTP/2 always can
	return u
}

func (u *upload) Read(into []byte) (int, error) {
	u.setDeadline(time.Now().Add(respond.ClientStall))
	n, err := u.ReadCloser.Read(into)
	u.setDeadline(time.Time{})
	u.finished.Store(errors.Is(err, io.EOF) || u.finished.Load())
	u.broken.Store(err != nil && !u.finished.Load())
	return n, err
}

func (u *upload) setDeadline(deadline time.Time) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	if !u.ended && !u.finished.Load() {
		_ = u.controller.SetReadDeadline(deadline) // not every writer has deadlines
	}
}

func (u *upload) end() {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.ended = true
}
