package server

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/herdgate/herdgate/httpcache"
	"github.com/herdgate/herdgate/internal/config"
)

const pageSize = 1 << 10

// skipHead reads a message's head, and returns whether its first line has word.
func skipHead(reader *bufio.Reader, word string) (has bool, err error) {
	line, err := reader.ReadSlice('\n')
	for has = bytes.Contains(line, []byte(word)); err == nil && len(line) > 2; {
		line, err = reader.ReadSlice('\n')
	}
	return has, err
}

// startBareOrigin answers with prebuilt bytes, so that a profile shows little but the proxy.
func startBareOrigin(b testing.TB) *url.URL {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	succeed(b, err)
	b.Cleanup(func() { _ = listener.Close() })
	const head = "HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nEtag: \"1\"\r\nLast-Modified: Thu, 01 Jan 2026 00:00:00 GMT\r\nContent-Length: 1024\r\nCache-Control: "
	page := "\r\n\r\n" + strings.Repeat("x", pageSize)
	answers := map[bool][]byte{true: []byte(head + "private, no-store" + page), false: []byte(head + "public, max-age=86400" + page)}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer func() { _ = conn.Close() }()
				reader := bufio.NewReader(conn)
				for private, err := skipHead(reader, "/private"); err == nil; private, err = skipHead(reader, "/private") {
					_, _ = conn.Write(answers[private])
				}
			}()
		}
	}()
	return &url.URL{Scheme: "http", Host: listener.Addr().String()}
}

// cacheOfBareOrigin also returns the cache's logger, which discards.
func cacheOfBareOrigin(b testing.TB) (*httpcache.Handler, *slog.Logger) {
	options := httpcache.DefaultOptions(startBareOrigin(b))
	options.Logger = slog.New(slog.DiscardHandler)
	cache, err := httpcache.New(options)
	succeed(b, err)
	b.Cleanup(func() { _ = cache.Close() })
	return cache, options.Logger
}

// BenchmarkPaths runs each path of a request through real sockets. `make profile` takes its profile from it.
func BenchmarkPaths(b *testing.B) {
	const browser = "Host: shop\r\nUser-Agent: Mozilla/5.0\r\nAccept: text/html,*/*;q=0.8\r\nAccept-Encoding: gzip, deflate, br, zstd\r\nAccept-Language: en-US,en;q=0.9\r\n"
	cache, logger := cacheOfBareOrigin(b)
	pair, trust := writeKeyPair(b)
	serve := func(s config.Settings) string {
		socket, err := listen("LISTEN", "127.0.0.1:0")
		succeed(b, err)
		f, err := newFront(s, socket, cache, logger)
		succeed(b, err)
		go func() { _ = f.serve() }()
		b.Cleanup(func() { _ = f.server.Close() })
		return socket.Addr().String()
	}
	plain, secure := serve(config.Settings{HitLane: true}), serve(config.Settings{HitLane: true, TLSCert: pair, TLSKey: pair})

	var misses atomic.Int64
	for _, path := range []struct{ name, target, field string }{
		{"hit", "/", ""}, {"tls", "/", ""}, {"not-modified", "/", "If-None-Match: \"1\"\r\n"}, {"pass", "/private", ""}, {"miss", "/page/", ""},
	} {
		b.Run(path.name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetParallelism(16)
			b.RunParallel(func(requests *testing.PB) {
				conn, err := net.Dial("tcp", map[bool]string{true: secure, false: plain}[path.name == "tls"])
				if succeed(b, err); path.name == "tls" {
					conn = tls.Client(conn, trust)
				}
				defer func() { _ = conn.Close() }()
				reader, request := bufio.NewReader(conn), []byte(nil)
				for requests.Next() {
					if request = append(append(request[:0], "GET "...), path.target...); path.name == "miss" {
						request = strconv.AppendInt(request, misses.Add(1), 10)
					}
					request = append(append(append(request, " HTTP/1.1\r\n"+browser...), path.field...), "\r\n"...)
					_, _ = conn.Write(request)
					whole, err := skipHead(reader, " 200 ")
					if whole {
						_, err = reader.Discard(pageSize)
					}
					if err != nil || whole == (path.field != "") {
						b.Errorf("a whole response: %v, %v", whole, err)
						return
					}
				}
			})
		})
	}
	b.Run("http2", func(b *testing.B) {
		client := &http.Client{Transport: &http.Transport{TLSClientConfig: trust.Clone(), ForceAttemptHTTP2: true}}
		defer client.CloseIdleConnections()
		for b.Loop() {
			response, err := client.Get("https://" + secure)
			succeed(b, err)
			_, _ = io.Copy(io.Discard, response.Body)
			succeed(b, response.Body.Close())
		}
	})
}
