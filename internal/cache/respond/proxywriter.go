package respond

import (
	"net/http"
	"sync"
)

// ProxyWriter is what httputil.ReverseProxy writes to. It sends a body on as it comes, and counts it.
type ProxyWriter struct {
	http.ResponseWriter
	// Length is the body's, or -1. The write that completes it needs no flush of its own.
	Length int64
	Sent   int64
	// Ruled has the fields that header rules name. The filters do not see an interim response, so it loses these.
	Ruled []string

	request *http.Request
	// preset has the fields set before the cache ran, which ReverseProxy clears after an interim response.
	preset http.Header
}

// NewProxyWriter returns the ProxyWriter for the response to in.
func NewProxyWriter(w http.ResponseWriter, in *http.Request) ProxyWriter {
	made := ProxyWriter{ResponseWriter: w, request: in}
	if header := w.Header(); len(header) > 0 {
		made.preset = header.Clone()
	}
	return made
}

// WriteHeader drops an interim response for an HTTP/1.0 client, which knows none.
func (w *ProxyWriter) WriteHeader(status int) {
	if status < http.StatusOK {
		for _, field := range w.Ruled {
			delete(w.Header(), field)
		}
		if w.request.ProtoAtLeast(1, 1) {
			w.ResponseWriter.WriteHeader(status)
		}
		return
	}
	header := w.Header()
	for field, values := range w.preset {
		if len(header[field]) == 0 {
			header[field] = values
		}
	}
	forbidSniffing(header)
	w.ResponseWriter.WriteHeader(status)
	if w.Length < 0 {
		flush(w.ResponseWriter) // or a body that breaks at once would take the status with it
	}
}

func (w *ProxyWriter) Write(data []byte) (int, error) {
	sent, err := writeBody(w.ResponseWriter, w.request, w.Sent, data)
	w.Sent += sent
	if w.Length < 0 || w.Sent < w.Length {
		flush(w.ResponseWriter)
	}
	return int(sent), err
}

// Unwrap lets http.ResponseController reach the connection.
func (w *ProxyWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// CopyBuffers is the httputil.BufferPool of all passes.
var CopyBuffers bufferPool

type copyBuffer [32 << 10]byte

type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) Get() []byte {
	if buffer, pooled := p.pool.Get().(*copyBuffer); pooled {
		return buffer[:]
	}
	return new(copyBuffer)[:]
}

func (p *bufferPool) Put(buffer []byte) { p.pool.Put((*copyBuffer)(buffer)) }
