// Command floor is the plainest Go program that answers a request. The
// benchmark measures it beside the caches to show how much of their cost
// belongs to the kernel, to net/http and to httputil.
package main

import (
	"bytes"
	"crypto/tls"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"runtime"
	"strings"
	"sync"
)

// ballast is the same as herdgate's, so that neither is collected more often for having a small heap.
var ballast []byte

func main() {
	ballast = make([]byte, 16<<20)
	runtime.KeepAlive(ballast)
	kind := flag.String("kind", "", "handler, socket, reverse-proxy or reverse-proxy-pooled")
	listen := flag.String("listen", "127.0.0.1:8080", "address to serve on")
	origin := flag.String("origin", "", "URL of the origin")
	path := flag.String("path", "/", "the origin's response that handler and socket repeat")
	fields := flag.String("fields", "", "header lines of the request for that response")
	certificate := flag.String("certificate", "", "file with a certificate and its key, to serve TLS")
	flag.Parse()
	log.Fatal(run(*kind, *listen, *origin, *path, *fields, *certificate))
}

func run(kind, listen, origin, path, fields, certificate string) error {
	target, err := url.Parse(origin)
	if err != nil {
		return fmt.Errorf("-origin: %w", err)
	}
	var serve func(net.Listener) error
	switch kind {
	case "handler", "socket":
		response, body, err := fetch(origin+path, fields)
		if err != nil {
			return err
		}
		serve = func(listener net.Listener) error { return serveSocket(listener, response, body) }
		if kind == "handler" {
			serve = func(listener net.Listener) error { return http.Serve(listener, repeat(response, body)) }
		}
	case "reverse-proxy", "reverse-proxy-pooled":
		proxy := newReverseProxy(target)
		if kind == "reverse-proxy-pooled" {
			proxy.BufferPool = &bufferPool{}
		}
		serve = func(listener net.Listener) error { return http.Serve(listener, proxy) }
	default:
		return fmt.Errorf("-kind %q: want handler, socket, reverse-proxy or reverse-proxy-pooled", kind)
	}
	listener, err := net.Listen("tcp", listen)
	if err != nil {
		return err
	}
	if certificate != "" {
		pair, err := tls.LoadX509KeyPair(certificate, certificate)
		if err != nil {
			return err
		}
		listener = tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{pair}, NextProtos: []string{"h2", "http/1.1"}})
	}
	return serve(listener)
}

func fetch(address, fields string) (*http.Response, []byte, error) {
	request, err := http.NewRequest(http.MethodGet, address, nil)
	if err != nil {
		return nil, nil, err
	}
	for line := range strings.Lines(fields) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		request.Header.Set(name, value)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return response, body, err
}

// repeat answers every request with the same status, headers and body.
func repeat(response *http.Response, body []byte) http.HandlerFunc {
	return func(writer http.ResponseWriter, _ *http.Request) {
		sent := writer.Header()
		for name, values := range response.Header {
			sent[name] = values
		}
		writer.WriteHeader(response.StatusCode)
		_, _ = writer.Write(body)
	}
}

// serveSocket answers each blank line with prebuilt bytes, and parses nothing.
func serveSocket(listener net.Listener, model *http.Response, body []byte) error {
	response := bytes.NewBufferString("HTTP/1.1 " + model.Status + "\r\n")
	if model.Close {
		model.Header.Set("Connection", "close")
	}
	if err := model.Header.Write(response); err != nil {
		return err
	}
	response.WriteString("\r\n")
	response.Write(body)
	for {
		connection, err := listener.Accept()
		if err != nil {
			return err
		}
		go answer(connection, response.Bytes(), model.Close)
	}
}

func answer(connection net.Conn, response []byte, once bool) {
	defer func() { _ = connection.Close() }()
	request := make([]byte, 4096)
	for filled := 0; filled < len(request); {
		count, err := connection.Read(request[filled:])
		if err != nil {
			return
		}
		filled += count
		if !bytes.HasSuffix(request[:filled], []byte("\r\n\r\n")) {
			continue
		}
		filled = 0
		if _, err := connection.Write(response); err != nil || once {
			return
		}
	}
}

func newReverseProxy(target *url.URL) *httputil.ReverseProxy {
	return &httputil.ReverseProxy{
		Rewrite: func(request *httputil.ProxyRequest) {
			request.SetURL(target)
			request.SetXForwarded()
		},
		// The default of two idle connections would measure dialling.
		Transport: &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true},
		// Every round ends with clients hanging up, which is not worth a log line.
		ErrorHandler: func(writer http.ResponseWriter, _ *http.Request, err error) {
			http.Error(writer, err.Error(), http.StatusBadGateway)
		},
	}
}

// copyBuffer has the size that ReverseProxy would allocate for each response.
type copyBuffer = [32 << 10]byte

type bufferPool struct{ buffers sync.Pool }

func (pool *bufferPool) Get() []byte {
	if buffer, ok := pool.buffers.Get().(*copyBuffer); ok {
		return buffer[:]
	}
	return new(copyBuffer)[:]
}

func (pool *bufferPool) Put(buffer []byte) { pool.buffers.Put((*copyBuffer)(buffer)) }
