package httpcache

import (
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/herdgate/herdgate/internal/front/cork"
)

// relayWriter sends a body on as it comes, and counts it.
type relayWriter struct {
	http.ResponseWriter
	request *http.Request
	// preset has the fields set before the cache ran, which ReverseProxy clears after an interim response.
	preset http.Header
	// length is the body's, or -1. The write that completes it needs no flush of its own.
	length int64
	status int
	sent   int64
}

func (w *relayWriter) WriteHeader(status int) {
	if w.status = status; status >= http.StatusOK {
		header := w.Header()
		for field, values := range w.preset {
			if len(header[field]) == 0 {
				header[field] = values
			}
		}
		forbidSniffing(header)
	} else if !w.request.ProtoAtLeast(1, 1) {
		return // HTTP/1.0 has no interim responses
	}
	w.ResponseWriter.WriteHeader(status)
	if status >= http.StatusOK && w.length < 0 {
		w.flush() // or a body that breaks at once would take the status with it
	}
}

func (w *relayWriter) Write(data []byte) (int, error) {
	sent, err := writeBody(w.ResponseWriter, w.request, w.sent, data)
	if w.sent += sent; w.length < 0 || w.sent < w.length {
		w.flush()
	}
	return int(sent), err
}

func (w *relayWriter) flush() {
	_ = http.NewResponseController(w.ResponseWriter).Flush() // the next write reports a lost client
}

// Unwrap lets http.ResponseController reach the connection.
func (w *relayWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// writeBody writes data, after the earlier bytes of the same body. An HTTP/2 client can stall one stream on a healthy
// connection, which no time-out of the connection's would see, so there each piece that can block has a deadline.
func writeBody(w http.ResponseWriter, r *http.Request, earlier int64, data []byte) (sent int64, err error) {
	const piece = 64 << 10
	if r.ProtoMajor >= 2 && earlier == 0 {
		cork.Expect(r.Context(), len(data))
	}
	if r.ProtoMajor < 2 || earlier+int64(len(data)) <= smallBody {
		n, err := w.Write(data)
		return int64(n), err
	}
	controller := http.NewResponseController(w)
	for len(data) > 0 && err == nil {
		_ = controller.SetWriteDeadline(time.Now().Add(clientStall)) // not every writer has deadlines
		var n int
		n, err = w.Write(data[:min(len(data), piece)])
		sent, data = sent+int64(n), data[n:]
	}
	_ = controller.SetWriteDeadline(time.Time{})
	return sent, err
}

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
	u.setDeadline(time.Now().Add(clientStall))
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

// copyBuffers is the httputil.BufferPool of all passages.
var copyBuffers bufferPool

type copyBuffer [32 << 10]byte

type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) Get() []byte {
	if buffer, pooled := p.pool.Get().(*copyBuffer); pooled {
		return buffer[:]
	}
	return new(copyBuffer)[:]
}

func (p *bufferPool) Put(buffer []byte) { p.pool.Put((*copyBuffer)(buffer)) }
