package httpcache

import (
	"bytes"
	"io"
	"net/http"
	"sync"
)

// courier carries from a fetch to the client that caused it what is for that
// client alone. The client may leave at any time. A nil courier has no client.
type courier struct {
	interim chan interim

	mutex    sync.Mutex
	response *http.Response
	own      http.Header
	gone     bool
}

type interim struct {
	status int
	header http.Header
}

func newCourier() *courier { return &courier{interim: make(chan interim, 8)} }

// passInterim forwards a 1xx response. They are hints, and never worth holding up the fetch.
func (c *courier) passInterim(status int, header http.Header) {
	if c == nil || status == http.StatusContinue {
		return
	}
	select {
	case c.interim <- interim{status, header.Clone()}:
	default:
	}
}

func (c *courier) setOwnFields(own http.Header) {
	if c != nil {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		c.own = own
	}
}

// hand gives the client a response to send and close.
func (c *courier) hand(response *http.Response) {
	if c == nil {
		discard(response)
		return
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.gone {
		discard(response)
		return
	}
	c.response = response
}

// take returns what the fetch has left so far. The response, if any, is now the caller's.
func (c *courier) take() (response *http.Response, own http.Header) {
	if c == nil {
		return nil, nil
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	response, c.response = c.response, nil
	return response, c.own
}

func (c *courier) leave() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.gone = true; c.response != nil {
		discard(c.response)
		c.response = nil
	}
}

func discard(response *http.Response) { _ = response.Body.Close() } // nothing more is wanted of it

// releasingBody runs release, once, when it is closed.
type releasingBody struct {
	io.ReadCloser
	release func()
	once    sync.Once
}

func (b *releasingBody) Close() error {
	// Closing a body that was read to its end leaves the connection for reuse. Otherwise it breaks off a Read.
	err := b.ReadCloser.Close()
	b.once.Do(b.release)
	return err
}

// prefixed puts back the part of a body that has been read.
func prefixed(read []byte, rest io.ReadCloser) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(read), rest), rest}
}
