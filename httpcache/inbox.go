package httpcache

import (
	"bytes"
	"io"
	"net/http"
	"sync"
)

// inbox carries from a fetch to its leader, the request that caused it, what is for
// that client alone. The client may leave at any time. A nil inbox discards everything.
type inbox struct {
	// interims has a call of sendInterim for each 1xx response, for the leader to make.
	interims    chan func()
	sendInterim func(status int, header http.Header)

	mutex     sync.Mutex
	response  *http.Response
	ownFields http.Header
	closed    bool
}

func newInbox(sendInterim func(int, http.Header)) *inbox {
	return &inbox{interims: make(chan func(), 8), sendInterim: sendInterim}
}

// putInterim forwards a 1xx response. They are hints, and never worth holding up the fetch.
func (b *inbox) putInterim(status int, header http.Header) {
	if b == nil || status == http.StatusContinue {
		return
	}
	header = header.Clone()
	select {
	case b.interims <- func() { b.sendInterim(status, header) }:
	default:
	}
}

func (b *inbox) putOwnFields(own http.Header) {
	if b != nil {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		b.ownFields = own
	}
}

// putResponse gives the leader a response to send and close, unless it has one already.
func (b *inbox) putResponse(response *http.Response) {
	if b == nil {
		discard(response)
		return
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.closed || b.response != nil {
		discard(response)
		return
	}
	b.response = response
}

// take returns what the fetch has left so far. The response, if any, is now the caller's.
func (b *inbox) take() (response *http.Response, ownFields http.Header) {
	if b == nil {
		return nil, nil
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	response, b.response = b.response, nil
	return response, b.ownFields
}

func (b *inbox) close() {
	if b == nil {
		return
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.closed = true
	if b.response != nil {
		discard(b.response)
		b.response = nil
	}
}

func discard(response *http.Response) { _ = response.Body.Close() } // nothing more is wanted of it

// peekBody returns a response's body if that ends within limit bytes. Either way the response can still be read from its start.
func peekBody(response *http.Response, limit int64) (body []byte, whole bool) {
	rest := response.Body
	body, err := io.ReadAll(io.LimitReader(rest, limit+1))
	response.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(body), rest), rest}
	return body, err == nil && int64(len(body)) <= limit
}
