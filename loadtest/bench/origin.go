package main

import (
	"bytes"
	"hash/crc32"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// The first segment of a path chooses the origin's answer.
const (
	smallPrefix   = "/small/"   // 1 KiB, fresh for a day
	largePrefix   = "/large/"   // 100 KiB
	hugePrefix    = "/huge/"    // 1 MiB
	privatePrefix = "/private/" // 1 KiB, never to be stored
	heldPrefix    = "/held/"    // 1 KiB, once the gate opens
	taggedPrefix  = "/tagged/"  // GROUP/KEY: 1 KiB, with a tag for each of the two
	sizedPrefix   = "/sized/"   // BYTES or BYTES/KEY: a download with a Content-Length
	chunkedPrefix = "/chunked/" // the same without one
	rangedPrefix  = "/ranged/"  // the same with one, and with ranges
)

const (
	smallSize = 1 << 10
	largeSize = 100 << 10
)

// filler has a prime period, so that a piece lost or repeated shifts what follows.
var filler = bytes.Repeat([]byte("abcdefghijklmnopqrstuvwxyz01234"), mebibyte/31+1)

// The origin costs as little as it can, since it shares a core with the load.
type origin struct {
	address  string
	listener net.Listener
	calls    atomic.Int64
	gate     atomic.Pointer[gate]
	// rangedBytes counts the body bytes sent under rangedPrefix.
	rangedBytes atomic.Int64
}

// A gate holds the origin's answers to paths under heldPrefix.
type gate struct {
	reached chan struct{} // receives once a request is held
	opened  chan struct{} // closed to let them all go
}

func startOrigin() (*origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	source := &origin{address: listener.Addr().String(), listener: listener}
	server := &fasthttp.Server{Handler: source.answer, NoDefaultServerHeader: true, ReadBufferSize: 32 << 10, Logger: silentLogger{}}
	go func() { _ = server.Serve(listener) }()
	return source, nil
}

// silentLogger drops complaints about connections that end with their round.
type silentLogger struct{}

func (silentLogger) Printf(string, ...any) {}

func (source *origin) url() string { return "http://" + source.address }

func (source *origin) close() { _ = source.listener.Close() }

// hold puts up a new gate. The caller opens it.
func (source *origin) hold() *gate {
	closed := &gate{reached: make(chan struct{}, 1), opened: make(chan struct{})}
	source.gate.Store(closed)
	return closed
}

func (source *origin) answer(exchange *fasthttp.RequestCtx) {
	source.calls.Add(1)
	path := string(exchange.RequestURI())
	header := &exchange.Response.Header
	header.SetContentType("application/octet-stream")
	if strings.HasPrefix(path, privatePrefix) {
		header.Set("Cache-Control", "private, no-store")
	} else {
		header.Set("Cache-Control", "public, max-age=86400")
		header.Set("ETag", entityTag(path))
		header.Set("Last-Modified", "Mon, 01 Jan 2024 00:00:00 GMT")
		if bytes.Equal(exchange.Request.Header.Peek("If-None-Match"), header.Peek("ETag")) {
			exchange.SetStatusCode(fasthttp.StatusNotModified)
			return
		}
	}
	kind, rest, _ := strings.Cut(path[1:], "/")
	switch prefix := "/" + kind + "/"; prefix {
	case sizedPrefix, chunkedPrefix, rangedPrefix:
		digits, _, _ := strings.Cut(rest, "/")
		size, err := strconv.Atoi(digits)
		if err != nil {
			exchange.Error(err.Error(), fasthttp.StatusBadRequest)
			return
		}
		if prefix == rangedPrefix {
			source.answerRange(exchange, size)
			return
		}
		body := download(size)
		if prefix == chunkedPrefix {
			size = -1
		}
		exchange.SetBodyStream(body, size)
		return
	case pagePrefix:
		header.SetContentType("text/html; charset=utf-8")
		exchange.Response.SetBodyRaw(htmlPage())
		return
	case templatePrefix:
		answerTemplate(exchange)
		return
	case fragmentPrefix:
		answerFragment(exchange, rest)
		return
	case graphQLPrefix:
		header.SetContentType("application/json")
		exchange.Response.SetBodyRaw(answerToQuery(exchange.PostBody()))
		return
	case wireSizePrefix:
		exchange.Response.SetBodyRaw(gzippedPage())
		return
	case taggedPrefix:
		group, key, _ := strings.Cut(rest, "/")
		header.Set("Surrogate-Key", "group-"+group+" item-"+key)
	case heldPrefix:
		if closed := source.gate.Load(); closed != nil {
			select {
			case closed.reached <- struct{}{}:
			default:
			}
			<-closed.opened
		}
	}
	exchange.Response.AppendBodyString(path)
	exchange.Response.AppendBody(filler[len(path):bodySize(path)])
}

func entityTag(path string) string {
	return `"` + strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(path)))|1<<32, 16) + `"`
}

func bodySize(path string) int {
	if strings.HasPrefix(path, largePrefix) {
		return largeSize
	}
	if strings.HasPrefix(path, hugePrefix) {
		return mebibyte
	}
	return smallSize
}

// isBodyOf reports whether body is the origin's for path. Each body begins
// with its own path, so one key's body does not pass for another's.
func isBodyOf(path string, body []byte) bool {
	return len(body) == bodySize(path) && string(body[:len(path)]) == path && bytes.Equal(body[len(path):], filler[len(path):len(body)])
}

// download returns size bytes of filler.
func download(size int) io.Reader { return io.LimitReader(&endlessFiller{}, int64(size)) }

type endlessFiller struct{ offset int }

func (reader *endlessFiller) Read(buffer []byte) (int, error) {
	count := copy(buffer, filler[reader.offset:])
	reader.offset = (reader.offset + count) % len(filler)
	return count, nil
}
