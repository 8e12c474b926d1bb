package advisor

import (
	"hash/maphash"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/herdgate/herdgate/internal/cache/compress"
)

const (
	// maxDigested is the largest body that is compared.
	maxDigested = 8 << 20
	// A compressed body is copied, to be compared with plain ones. The start of a plain page is copied, to be searched.
	maxCodedCopy = 256 << 10
	maxPlainCopy = 32 << 10
	maxDecoded   = 1 << 20
	// maxCopies bounds the bytes of all copies together.
	maxCopies = 2 << 20
)

// captures is the memory that bodies under way share.
type captures struct {
	held atomic.Int64
	// decoding lets one body be decoded at a time.
	decoding sync.Mutex
}

// digestingBody hashes a body as it passes. Close may come from another goroutine than Read.
type digestingBody struct {
	io.ReadCloser
	advisor *Advisor
	// length is -1 if it is not known.
	length int64
	coding string

	mutex sync.Mutex
	// pending is nil once the sample has been handed on.
	pending *pending
	hash    maphash.Hash
	copied  []byte
	// room is how many more bytes may be copied.
	room int
}

func (a *Advisor) digesting(response *http.Response, p *pending) io.ReadCloser {
	if response.Body == http.NoBody || response.ContentLength == 0 {
		p.digest = p.head.and(a.of(""))
		a.add(p)
		return response.Body
	}
	b := &digestingBody{
		ReadCloser: response.Body, advisor: a, length: response.ContentLength, pending: p,
		coding: strings.Join(response.Header["Content-Encoding"], ","),
	}
	b.hash.SetSeed(a.seed)
	if b.coding != "" {
		b.room = maxCodedCopy
	} else if p.html {
		b.room = maxPlainCopy
	}
	return b
}

func (b *digestingBody) Read(data []byte) (int, error) {
	n, err := b.ReadCloser.Read(data)
	b.mutex.Lock()
	defer b.mutex.Unlock()
	p := b.pending
	if p == nil {
		return n, err
	}
	_, _ = b.hash.Write(data[:n]) // a hash's Write cannot fail
	b.keep(data[:min(n, b.room)])
	p.work += int64(n)
	if ended := err == io.EOF && b.length < 0 || p.work == b.length; ended || err != nil || p.work > maxDigested {
		b.finish(ended)
	}
	return n, err
}

func (b *digestingBody) keep(data []byte) {
	held := &b.advisor.captures.held
	if held.Add(int64(len(data))) > maxCopies {
		held.Add(-int64(len(data)))
		b.room = 0
		return
	}
	b.copied, b.room = append(b.copied, data...), b.room-len(data)
}

func (b *digestingBody) Close() error {
	b.mutex.Lock()
	if b.pending != nil {
		b.finish(false)
	}
	b.mutex.Unlock()
	return b.ReadCloser.Close()
}

// finish hands the sample on. A body that was cut off is not compared.
func (b *digestingBody) finish(ended bool) {
	p, body, text := b.pending, id(b.hash.Sum64()), b.copied
	p.whole = ended
	if b.coding != "" {
		var decoded bool
		text, decoded = b.decode()
		if decoded {
			body = id(maphash.Bytes(b.advisor.seed, text))
			p.work += int64(len(text))
		} else { // it is compared only with bodies in the same coding
			p.names.add(field, ":coding", "", b.coding, choosesContent)
			p.whole = ended && !p.names.overflow
		}
	}
	p.digest = p.head.and(body)
	if p.html {
		p.readPage(text[:min(len(text), maxPlainCopy)], p.ownAddresses)
	}
	b.advisor.captures.held.Add(-int64(len(b.copied)))
	b.pending, b.copied = nil, nil
	b.advisor.add(p)
}

func (b *digestingBody) decode() (plain []byte, decoded bool) {
	if !b.pending.whole || int64(len(b.copied)) != b.pending.work {
		return nil, false
	}
	b.advisor.captures.decoding.Lock()
	defer b.advisor.captures.decoding.Unlock()
	plain, err := compress.Decode(b.coding, b.copied, maxDecoded)
	if err != nil {
		return nil, false
	}
	return plain, true
}
