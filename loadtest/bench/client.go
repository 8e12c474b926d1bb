package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/sync/errgroup"
)

const (
	// siteHost is the Host of every request, so that replicas share their keys.
	siteHost = "bench.test"
	// connections is the number of clients, for wrk and for filling alike.
	connections = 64
	// patience bounds every wait on another process.
	patience = 30 * time.Second
)

// A client is one connection at a time, and checks every body it reads.
// Sending and receiving are separate steps, so that a herd can be parked.
type client struct {
	address    string
	load       traffic
	connection net.Conn
	reader     *bufio.Reader
	headers    string
	request    []byte
	response   fasthttp.Response
}

// dial opens a plain connection for requests with only a Host.
func dial(address string) (*client, error) { return dialFor(address, traffic{}) }

// dialFor opens a connection for requests like those of load, but always in HTTP/1.1.
func dialFor(address string, load traffic) (*client, error) {
	visitor := &client{address: address, load: load, headers: requestTail(load.fields())}
	return visitor, visitor.connect()
}

func (visitor *client) connect() error {
	connection, err := net.DialTimeout("tcp", visitor.address, patience)
	if err != nil {
		return err
	}
	if visitor.load.protocol.secure() {
		site, err := siteIdentity()
		if err != nil {
			return errors.Join(err, connection.Close())
		}
		connection = tls.Client(connection, site.client)
	}
	visitor.connection, visitor.reader = connection, bufio.NewReader(connection)
	return nil
}

// requestTail is all of a GET request that follows its path.
func requestTail(headers []string) string {
	return strings.Join(slices.Concat([]string{" HTTP/1.1", "Host: " + siteHost}, headers, []string{"\r\n"}), "\r\n")
}

func (visitor *client) close() { _ = visitor.connection.Close() }

func (visitor *client) send(path string) error {
	if err := visitor.connection.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	visitor.request = append(append(append(visitor.request[:0], "GET "...), path...), visitor.headers...)
	if visitor.load.prefix == graphQLPrefix {
		visitor.request = append(visitor.request[:0], queryRequest(path)...)
	}
	_, err := visitor.connection.Write(visitor.request)
	return err
}

func (visitor *client) receive(path string) error {
	if err := visitor.response.Read(visitor.reader); err != nil {
		return fmt.Errorf("GET %s: %w", path, err)
	}
	status, body := visitor.response.StatusCode(), visitor.response.Body()
	right := status == fasthttp.StatusOK && isBodyOf(path, body)
	switch {
	case visitor.load.conditional:
		right = status == fasthttp.StatusNotModified
	case visitor.load.prefix == pagePrefix:
		right = status == fasthttp.StatusOK && isCompressedPage(&visitor.response)
	case visitor.load.prefix == templatePrefix:
		right = status == fasthttp.StatusOK && isAssembledPage(&visitor.response, slices.Contains(visitor.load.headers, acceptGzip))
	case visitor.load.prefix == graphQLPrefix:
		right = status == fasthttp.StatusOK && bytes.Equal(body, answerFor(path))
	case visitor.load.prefix == wireSizePrefix:
		right = status == fasthttp.StatusOK && bytes.Equal(body, gzippedPage())
	}
	if !right {
		return fmt.Errorf("GET %s: not the origin's response: status %d, %d bytes that begin %.80q", path, status, len(body), body)
	}
	if visitor.load.protocol != oneRequestPerConnection {
		return nil
	}
	// wrk opens a new connection only after a response that says so.
	if !visitor.response.ConnectionClose() {
		return fmt.Errorf("GET %s: the response has no Connection: close", path)
	}
	visitor.close()
	return visitor.connect()
}

func (visitor *client) get(path string) error {
	if err := visitor.send(path); err != nil {
		return err
	}
	return visitor.receive(path)
}

// cacheStatus is that of the last response.
func (visitor *client) cacheStatus() string {
	return string(visitor.response.Header.Peek("Cache-Status"))
}

// expectStatus fails unless the last response's Cache-Status has the given part.
func (visitor *client) expectStatus(part string) error {
	if status := visitor.cacheStatus(); !strings.Contains(status, part) {
		return fmt.Errorf("the Cache-Status is %q, want %s in it", status, part)
	}
	return nil
}

// getAll asks once for each of count paths, over many connections.
func getAll(address string, load traffic, count int, path func(key int) string) error {
	var taken atomic.Int64
	group, failed := errgroup.WithContext(context.Background())
	for range min(count, connections) {
		group.Go(func() error {
			visitor, err := dialFor(address, load)
			if err != nil {
				return err
			}
			defer visitor.close()
			for key := int(taken.Add(1)) - 1; key < count && failed.Err() == nil; key = int(taken.Add(1)) - 1 {
				if err := visitor.get(path(key)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
