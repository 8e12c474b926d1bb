package main

import (
	"bufio"
	"context"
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

// A client is one keep-alive connection that checks every body it reads.
// Sending and receiving are separate steps, so that a herd can be parked.
type client struct {
	connection net.Conn
	reader     *bufio.Reader
	headers    string
	request    []byte
	response   fasthttp.Response
}

func dial(address string, headers ...string) (*client, error) {
	connection, err := net.DialTimeout("tcp", address, patience)
	if err != nil {
		return nil, err
	}
	return &client{connection: connection, reader: bufio.NewReader(connection), headers: requestTail(headers)}, nil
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
	_, err := visitor.connection.Write(visitor.request)
	return err
}

func (visitor *client) receive(path string) error {
	if err := visitor.response.Read(visitor.reader); err != nil {
		return fmt.Errorf("GET %s: %w", path, err)
	}
	if status, body := visitor.response.StatusCode(), visitor.response.Body(); status != fasthttp.StatusOK || !isBodyOf(path, body) {
		return fmt.Errorf("GET %s: not the origin's response: status %d, %d bytes that begin %.80q", path, status, len(body), body)
	}
	return nil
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
func getAll(address string, headers []string, count int, path func(key int) string) error {
	var taken atomic.Int64
	group, failed := errgroup.WithContext(context.Background())
	for range min(count, connections) {
		group.Go(func() error {
			visitor, err := dial(address, headers...)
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
